"""Building a job from checked settings: the method, the time step, the task and the batches."""

from pathlib import Path
from typing import Any

from ellipsim.algebra import TINY
from ellipsim.deck import schema
from ellipsim.deck.build_bath import quantum_warnings
from ellipsim.deck.build_method import build_method
from ellipsim.deck.build_model import build_model, recorded
from ellipsim.deck.build_rate import build_rate, filter_width
from ellipsim.deck.schema import Settings
from ellipsim.engine import timestep
from ellipsim.engine.backends import choose_backend
from ellipsim.engine.step import Dynamics
from ellipsim.errors import SettingError
from ellipsim.methods.base import Method
from ellipsim.models.base import Model
from ellipsim.models.spin_boson import SpinBoson
from ellipsim.runner.job import Job, default_batch
from ellipsim.tasks.base import Task
from ellipsim.tasks.correlation import Correlation

MOST_STEPS = 10**10
"""The most time steps in one trajectory."""

MOST_BATCHES = 10**7


def build_job(settings: Settings, folder: Path, backend: str) -> Job:
    """Return the job of one calculation, with every default chosen."""
    built, run = build_model(settings, folder), settings.run
    method = build_method(settings.method, built.model)
    dt, warnings = _time_step(settings, built.model, method)
    if isinstance(built.model, SpinBoson):
        warnings += quantum_warnings(built.model.baths, built.model.beta)
    dynamics = Dynamics(built.model, method, dt, choose_backend(backend, built.model))
    task, derived = _task(settings.task, dynamics)
    if task.steps > MOST_STEPS:
        raise SettingError(
            f"task.t_max: with dt = {dt:.3g} a trajectory takes {task.steps:.2g} steps, and the "
            f"limit is {MOST_STEPS:.0e}. Check the times and energies of the deck"
        )
    if not isinstance(built.model, SpinBoson):  # whose samplers are quick, and cannot fail
        task.prepare()
    batch = run.batch or default_batch(task)
    if run.trajectories / batch > MOST_BATCHES:
        raise SettingError(f"run.batch: makes more than {MOST_BATCHES:,} batches; raise it")
    config = {
        "title": settings.title,
        "units": "fs" if settings.physical else "reduced",
        **built.config,
        "method": recorded(settings.method),
        "task": recorded(settings.task) | derived,
        "run": run.model_dump() | {"dt": dt, "batch": batch},
    }
    return Job(config, task, task.references(), (*built.warnings, *warnings, *task.warnings()))


def _time_step(settings: Settings, model: Model, method: Method) -> tuple[float, list[str]]:
    scales, interval = model.scales(method.reach), settings.task.interval
    longest = timestep.PRECESSION.default / (2 * scales.field + TINY)
    if isinstance(settings.task, schema.RateTask):  # the wells' fast precession is filtered out
        longest = min(3 * longest, filter_width(settings.task, model.beta) / 4)
    safe = timestep.default_step(scales, model.modes, interval, longest)
    if settings.run.dt is None:
        return safe, []
    dt = interval / round(interval / settings.run.dt)
    dt = settings.run.dt if abs(dt / settings.run.dt - 1) < 1e-14 else dt
    return dt, timestep.judge_step(scales, model.modes, dt, safe)


def _task(table: schema.TimedTask, dynamics: Dynamics) -> tuple[Task, dict[str, Any]]:
    """Return the task, and the values that it derived for keys that the deck left out."""
    lags = round(table.t_max / table.interval)
    if isinstance(table, schema.RateTask):
        return build_rate(table, dynamics, lags)
    assert isinstance(table, schema.CorrelationTask)
    origins = 1 + round(table.time_average / table.interval)
    return Correlation(dynamics, table.interval, lags, origins), {}
