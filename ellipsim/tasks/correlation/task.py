"""Building the correlation task."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ellipsim import schema
from ellipsim.engine.step import Integrator
from ellipsim.errors import SettingError
from ellipsim.tasks.correlation import memory
from ellipsim.tasks.correlation.sampling import Correlation


def build_correlation(
    table: schema.CorrelationTask, integrator: Integrator
) -> tuple[Correlation, dict[str, Any]]:
    """Return the task, and the values that it derived for keys that the deck left out."""
    origins = 1 + round(table.time_average / table.interval)
    task = Correlation(integrator, table.interval, table.lags, origins)
    if not table.master_equation:
        return task, {}
    positions = task.thermal_sampler.draw(np.random.default_rng(0), 1024)
    stride = _memory_stride(table, integrator, memory.default_stride(integrator, positions))
    step = stride * integrator.dt
    span = table.memory_time or min(
        memory.default_time(integrator, positions), memory.MOST_LAGS * step
    )
    lags = max(math.ceil(min(span, table.t_max) / step - 1e-6), 8)
    if lags > 8 * memory.MOST_LAGS:
        longest = integrator.model.notation.typed_time(8 * memory.MOST_LAGS * step)
        raise SettingError(f"task.memory_time: is too long to record; the limit is {longest}")
    derived = {"memory_time": lags * step, "memory_interval": step}
    return replace(task, memory=memory.Memory(integrator, stride, lags)), derived


def _memory_stride(table: schema.CorrelationTask, integrator: Integrator, default: int) -> int:
    if table.memory_interval is None:
        return default
    stride = round(table.memory_interval / integrator.dt)
    whole = math.isclose(stride * integrator.dt, table.memory_interval, rel_tol=1e-7)
    if not whole or stride > 2 * default:
        usual = integrator.model.notation.typed_time(default * integrator.dt)
        raise SettingError(
            "task.memory_interval: must be a whole number of steps and resolve the precession, as "
            f"{usual} does; or leave it out"
        )
    return stride
