"""Running rates from the sums of a rate or a correlation task.

A running rate decays as the reaction itself proceeds. Dividing it by the fraction of the reaction
that is still to come removes that, and leaves a plateau over low barriers too.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ellipsim.algebra import TINY, Array
from ellipsim.analysis.plateau import Plateau, find_plateau, given_plateau
from ellipsim.estimates import Data, Estimate, Means
from ellipsim.results.record import Record, SolverRecord, flux_divisors

LEAST_UNREACTED = 0.2
"""Once less of the reaction than this is left, dividing by it gives only noise."""

_EMPTY_STATE = (
    "the upper state has no population at this temperature, so equilibrium shows no reaction; "
    "use the rate task with golden-rule"
)

_CREEP = 0.15
"""How far from flat the state rate may be in its early window. The error bar takes that in."""


@dataclass(frozen=True)
class RunningRate:
    """The corrected k(t) in both directions, and the unreacted fraction [time]."""

    forward: Estimate
    backward: Estimate
    unreacted: Array

    @property
    def usable(self) -> int:
        """Return the number of output times before the reaction is too far gone."""
        return int(np.cumprod(self.unreacted > LEAST_UNREACTED).sum())


def running_rates(record: Record, data: Data) -> dict[str, RunningRate | str]:
    """Return the corrected running rate of each estimator, or the reason that it has none."""
    rates: dict[str, RunningRate | str]
    if record.task == "rate":
        rates = {name: _from_rare_events(record, data, name) for name in record.config.estimators}
        return rates | record.references.left_out
    if record.task == "relaxation":
        return {"decay": _from_decay(record, data)}
    data = data.only("K")
    if min(record.references.unmixed_populations or [1]) < TINY:
        rates = dict.fromkeys(["electronic", "side"], _EMPTY_STATE)
    else:
        rates = {"electronic": _from_flux(record, data), "side": _from_populations(record, data)}
    return rates | (
        {"decay": _from_decay(record, data)} if isinstance(record, SolverRecord) else {}
    )


def plateau_of(record: Record, name: str, rate: RunningRate, span: slice | None = None) -> Plateau:
    """Return the plateau of the forward rate, in the given span of times if there is one."""
    if span:
        return given_plateau(rate.forward, span)
    usable, regime, time = max(rate.usable, 1), record.references.regime, record.time
    if name == "state" and regime and (window := regime.early_window):
        first, last = np.searchsorted(time[:usable], window).tolist()
        if last - first > 1 and time[last - 1] > 1.15 * window[0]:
            return given_plateau(rate.forward, slice(first, last), _CREEP)
    curve = rate.forward.map(lambda k: k[..., :usable])
    remedy = "raise task.t_max"
    if usable < len(time):
        remedy = "most of the reaction is over by then, so this estimator has no plateau"
    earliest = 2 * record.references.slow_time
    return find_plateau(time[:usable], curve, earliest, remedy, record.config.notation)


def admixture_factor(record: Record, data: Data) -> float:
    """Return by what factor admixture in the other state's well swells the smaller population."""
    mixed, unmixed = record.references.populations, record.references.unmixed_populations
    if not mixed and "unmixed" in data:
        mixed = data.estimate(lambda m: np.stack([m["donor"], m["acceptor"]], -1)).value.tolist()
        unmixed = data.estimate(lambda means: means["unmixed"]).value.tolist()
    return min(mixed) / max(min(unmixed), TINY) if mixed and unmixed else 1.0


def _integral(values: Array, step: float) -> Array:
    """Return the running integral along the last axis, by the trapezoidal rule."""
    return step * (np.cumsum(values, axis=-1) - (values + values[..., :1]) / 2)


def _corrected(
    data: Data, parts: Callable[[Means], tuple[Array, Array, Array, Array]]
) -> RunningRate:
    """Return k = flux / (unreacted × population) in both directions.

    ``parts`` gives the flux and the unreacted fraction as [sample, time], then the populations of
    the reactant and the product.
    """

    def rate(means: Means, direction: int) -> Array:
        flux, unreacted, *populations = parts(means)
        return flux / np.where(unreacted > 0, unreacted, np.nan) / populations[direction]

    return RunningRate(
        data.estimate(lambda means: rate(means, 0)),
        data.estimate(lambda means: rate(means, 1)),
        data.estimate(lambda means: parts(means)[1]).value,
    )


def _own_decay(flux: Array, before: Any, after: Any, step: float) -> tuple[Array, Array, Any, Any]:
    """Return the parts of a rate whose unreacted fraction is 1 − (1/P_R + 1/P_P) ∫ flux dt."""
    return flux, 1 - _integral(flux, step) * (1 / before + 1 / after), before, after


def _well_populations(record: Record, means: Means) -> tuple[Any, Any]:
    """Return P_R and P_P. Under a bias, P_d or P_a is mostly admixture in the other's well."""
    if exact := record.references.unmixed_populations:
        return exact[0], exact[1]
    if "unmixed" in means:
        return means["unmixed"][:, :1], means["unmixed"][:, 1:]
    if "donor" in means:
        return means["donor"][:, None], means["acceptor"][:, None]
    return _populations(record, means)


def _from_rare_events(record: Record, data: Data, name: str) -> RunningRate:
    def parts(means: Means) -> tuple[Array, Array, Array, Array]:
        before, after = flux_divisors(name, means)
        total = before + after
        if name in ("electronic", "side"):
            before, after = _well_populations(record, means)
        if name != "side":
            return _own_decay(means[name], before, after, record.config.interval)
        # The measured covariance of σ3 also holds what mixing of the states takes from the start.
        weight, first, second = means["sigma3_powers"].T[..., None]
        mean, product = means["sigma3"] / weight, means["sigma3_product"] / weight
        covariance = (product - mean[:, :1] * mean) * total**2
        if exact := record.references.initial:  # the known variance cancels most of the noise
            variance = second / weight - (first / weight) ** 2
            covariance *= (exact[3][3] - exact[0][3] ** 2) / variance
        return means[name], covariance / (4 * before * after), before, after

    return _corrected(data, parts)


def _populations(record: Record, means: Means) -> tuple[Any, Any]:
    if exact := record.references.populations:
        return exact[0], exact[1]
    sigma3 = means["K"][:, :1, 3, 0]
    return (1 + sigma3) / 2, (1 - sigma3) / 2


def _from_flux(record: Record, data: Data) -> RunningRate | str:
    """Return the electronic rate from K, for the flux F = H2 σ1 − H1 σ2."""
    coupling, step = record.references.coupling, record.config.interval
    if coupling is None:
        return (
            "K gives the flux only for a coupling that is known to be constant; use the rate task"
        )
    if step * record.references.strongest_field > 2:
        limit = record.config.notation.time(2 / record.references.strongest_field, 2)
        return f"the output times do not resolve the precession; set task.interval below {limit}"
    flux = np.array([0, coupling[1], -coupling[0], 0])

    def parts(means: Means) -> tuple[Array, Array, Array, Array]:
        return _own_decay(
            _integral(means["K"] @ flux @ flux, step), *_well_populations(record, means), step
        )

    return _corrected(data, parts)


def transfer_correlation(k: Array, sign: int) -> Array:
    """Return K_da for the sign +1, and K_ad for −1. Detailed balance makes them equal."""
    return (1 + sign * (k[..., 3, 0] - k[..., 0, 3]) - k[..., 3, 3]) / 4


def _from_populations(record: Record, data: Data) -> RunningRate:
    """Return the side rates: forward K_da′ / (P_d − K_da/P_a), and backward likewise from K_ad."""
    step = record.config.interval

    def unreacted(means: Means, sign: int) -> Array:
        donor, acceptor = _populations(record, means)
        return 1 - transfer_correlation(means["K"], sign) / (donor * acceptor)

    def rate(means: Means, sign: int) -> Array:
        _, after = _well_populations(record, means)[::sign]
        return -after * np.gradient(np.log(unreacted(means, sign)), step, axis=-1)

    return RunningRate(
        data.estimate(lambda means: rate(means, 1)),
        data.estimate(lambda means: rate(means, -1)),
        data.estimate(lambda means: unreacted(means, 1)).value * admixture_factor(record, data),
    )


def _from_decay(record: Record, data: Data) -> RunningRate | str:
    """Return −d ln|σ3(t) − σ3(∞)|/dt, or the same of K33, split by the wells' populations."""
    if not (wells := record.references.unmixed_populations):
        return (
            "it needs the equilibrium, which is known in one or two coordinates; use the rate task"
        )
    curve, step = record.element(3, 3), record.config.interval
    limit = long_time_limit(record)
    if not abs(curve.value[0] - limit) > 10 * curve.error.max():
        return "σ3 starts too near its equilibrium to show a decay; start from the upper state"

    def left(means: Means) -> Array:
        values = means["K"][..., 3, 3] if "K" in means else means["sigma"][..., 3]
        return (values - limit) / (curve.value[0] - limit)

    def rate(means: Means, after: float) -> Array:
        return -after * np.gradient(np.log(left(means)), step, axis=-1)

    # Exact data can be followed further, up to where the limit's own error would show.
    scale = 4 if isinstance(record, SolverRecord) else 2
    return RunningRate(
        data.estimate(lambda means: rate(means, wells[1])),
        data.estimate(lambda means: rate(means, wells[0])),
        scale * data.estimate(left).value,
    )


def long_time_limit(record: Record) -> float:
    """Return the value to which K33(t), or a relaxation's ⟨σ3(t)⟩, tends."""
    known, values = record.references, record.element(3, 3).value
    if isinstance(record, SolverRecord) and record.task == "correlation":
        return float(record.element(0, 3).value[0] ** 2)
    limits = known.exact_limit if known.predicted_limit is None else known.predicted_limit
    if limits is None:
        return float(values[len(values) * 3 // 4 :].mean())
    limit = float(limits[3 if record.task == "correlation" else 0, 3])
    if isinstance(record, SolverRecord) and (values[-1] - limit) / (values[0] - limit or 1) < 0.4:
        # The quantum limit differs a little. Three late values of an exponential give it.
        first, middle, last = values[-1 - len(values) // 4 * np.arange(3)[::-1]]
        bend = first - 2 * middle + last
        extrapolated = last - (last - middle) ** 2 / bend if abs(bend) > 1e-3 else last
        return float(extrapolated) if abs(extrapolated - limit) < 0.1 else limit
    return limit


def is_coherent(record: Record) -> bool:
    """Return whether σ3 swings back, beyond its noise, by a tenth of all that it moves."""
    curve = record.element(3, 3)
    values = curve.value * np.sign(curve.value[0] - curve.value.mean())
    revival = values - np.minimum.accumulate(values) - 7 * np.nan_to_num(curve.error.max())
    size = max(np.ptp(values), abs(curve.value[0] - long_time_limit(record)))
    return bool(revival.max() > 0.1 * size)
