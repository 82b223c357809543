"""The one number by which a run's precision is judged."""

import numpy as np

from ellipsim.analysis.plateau import mean_over
from ellipsim.analysis.running_rates import RunningRate, plateau_of, running_rates
from ellipsim.analysis.validity import is_lost
from ellipsim.estimates import Data
from ellipsim.results.record import Record


def largest_error(record: Record, data: Data) -> float:
    """Return the largest standard error that ``data`` give; for rates, relative to the plateau.

    A rate that has no meaning does not count, nor does the nuclear rate beside the state rate.
    """
    if record.task != "rate":
        curves = [record.estimate(next(iter(record.datasets())), data)]
        if master := record.master_curve(data):  # no number of trajectories helps its cut-off
            curves.append(master.noisy)
        return max(float(curve.error.max()) for curve in curves)
    rates = running_rates(record, data)
    errors = [
        _relative(record, name, rate)
        for name, rate in rates.items()
        if isinstance(rate, RunningRate)
        and (name == "state" or "state" not in rates)
        and not is_lost(record, name)
    ]
    return float(np.max(errors, initial=0))


def _relative(record: Record, name: str, rate: RunningRate) -> float:
    """Without a plateau the last third stands in, as more trajectories would not bring one.

    Nor would they even out a plateau, so its unevenness counts only up to twice the noise.
    """
    usable = max(1, rate.usable)
    flat = plateau_of(record, name, rate).span
    span = flat or slice(2 * usable // 3, usable)
    mean = rate.forward.map(lambda k: k[..., span].mean(axis=-1))
    noise = float(mean.error)
    error = min(mean_over(rate.forward, flat)[1], 2 * noise) if flat else noise
    return float(error / abs(mean.value)) if mean.value else np.inf
