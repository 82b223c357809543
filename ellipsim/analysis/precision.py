"""The one number by which a run's precision is judged."""

import numpy as np

from ellipsim.analysis.running_rates import RunningRate, plateau_of, running_rates
from ellipsim.estimates import Data
from ellipsim.results.record import Record, dataset_estimate


def largest_error(record: Record, data: Data) -> float:
    """Return the largest standard error that ``data`` give; for rates, relative to the plateau."""
    if record.task != "rate":
        return float(np.max([dataset_estimate(data, name).error for name in record.datasets()]))
    rates = running_rates(record, data).values()
    return float(np.max([_relative(record, r) for r in rates if isinstance(r, RunningRate)]))


def _relative(record: Record, rate: RunningRate) -> float:
    """Without a plateau the last third stands in, as more trajectories would not bring one."""
    usable = max(1, rate.usable)
    span = plateau_of(record, rate).span or slice(2 * usable // 3, usable)
    mean = rate.forward.map(lambda k: k[..., span].mean(axis=-1))
    return float(mean.error / abs(mean.value)) if mean.value else np.inf
