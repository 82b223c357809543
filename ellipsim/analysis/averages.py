"""The start and the end of a curve beside the exact values, and whether equilibrium is kept."""

import numpy as np

from ellipsim.algebra import Array
from ellipsim.analysis.report import Average, Balance, Drift, Window
from ellipsim.analysis.running_rates import transfer_correlation
from ellipsim.estimates import Estimate, Means
from ellipsim.results.record import Record

_FALSE_ALARM = 1e-3
"""The probability of finding a drift in a stationary ⟨σ(t)⟩."""

_ROUNDING = 1e-9


def late_times(time: Array, window: Window | None) -> Array:
    """Return which output times lie in the window, which by default is the last fifth."""
    if not len(time):
        return np.zeros(0, bool)
    start, end = window or (0.8 * time[-1], time[-1])
    slack = _ROUNDING * time[-1]
    return (time >= start - slack) & (time <= end + slack) & (end <= time[-1] + slack)


def initial_average(record: Record) -> Average:
    """Return K_ij(0)."""
    start = record.plain_estimate("K").map(lambda k: k[..., 0, :, :])
    exact = record.references.initial
    return Average(start.value, start.error, None if exact is None else np.array(exact))


def late_average(record: Record, late: Array) -> Average:
    """Return the mean over the times ``late`` of K_ij(t), ⟨σj(t)⟩ or the sites' populations."""
    window = tuple(record.time[late][[0, -1]])
    if thermal := record.references.site_populations:
        mean = record.estimate("populations").map(lambda p: p[..., None, late, :].mean(axis=-2))
        return Average(mean.value, mean.error, np.array([thermal]), None, window, of_sites=True)
    if record.task == "relaxation":
        curve = record.estimate("sigma").map(lambda sigma: sigma[..., None, :])
    else:
        best, plain = record.estimate("K"), record.plain_estimate("K")
        is_mean = np.outer(range(4), range(4)) == 0  # which control variates would make exact
        curve = Estimate(
            np.where(is_mean, plain.value, best.value),
            np.where(is_mean, plain.deviations, best.deviations),
        )
    mean = curve.map(lambda k: k[..., late, :, :].mean(axis=-3))
    exact, predicted = (
        None if limit is None else limit[: len(mean.value)]
        for limit in (record.references.exact_limit, record.references.predicted_limit)
    )
    return Average(mean.value, mean.error, exact, predicted, window)


def balance(record: Record, late: Array) -> Balance:
    """Return the late K_da/K_ad, and judge ⟨σ(t)⟩ − ⟨σ(0)⟩ by its most significant value."""

    def there_over_back(means: Means) -> Array:
        k = means["K"][:, late]
        return transfer_correlation(k, 1).sum(axis=1) / transfer_correlation(k, -1).sum(axis=1)

    ratio = record.data.estimate(there_over_back)
    change = record.plain_estimate("K").map(lambda k: k[..., 0, 1:] - k[..., :1, 0, 1:])
    score = np.nan_to_num(abs(change.value) / (change.error + _ROUNDING))
    lag, j = worst = np.unravel_index(score.argmax(), score.shape)
    return Balance(
        float(ratio.value),
        float(ratio.error),
        stationary=bool(score.max() < change.threshold(_FALSE_ALARM / score.size)),
        drift=Drift(int(j) + 1, record.time[lag], change.value[worst], change.error[worst]),
    )
