"""Running rates k(t), whichever task measures them.

A running rate decays as the reaction itself proceeds. Dividing it by the fraction of the reaction
that is still to come removes that, and leaves a plateau over low barriers too.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ellipsim.algebra import TINY, Array
from ellipsim.analysis.kinetics.plateau import Plateau, find_plateau, given_plateau
from ellipsim.estimates import Data, Estimate, Means
from ellipsim.results.record import Record

LEAST_UNREACTED = 0.2
"""Once less of the reaction than this is left, dividing by it gives only noise."""


_CREEP = 0.15
"""How far from flat the state rate may be in its early window. The error bar takes that in."""


@dataclass(frozen=True)
class RunningRate:
    """The corrected k(t) in both directions, and the unreacted fraction [time]."""

    forward: Estimate
    backward: Estimate
    unreacted: Array
    has_own_backward: bool = False
    """Whether the backward rate is measured apart, and is not the forward one rescaled."""

    @property
    def usable(self) -> int:
        """Return the number of output times before the reaction is too far gone."""
        return int(np.cumprod(self.unreacted > LEAST_UNREACTED).sum())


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
    earliest = 2 * record.references.slow_time
    return find_plateau(time[:usable], curve, earliest, usable < len(time), record.config.notation)


def admixture_factor(record: Record, data: Data) -> float:
    """Return by what factor admixture in the other state's well swells the smaller population."""
    mixed, unmixed = record.references.populations, record.references.unmixed_populations
    if not mixed and "unmixed" in data:
        mixed = data.estimate(lambda m: np.stack([m["donor"], m["acceptor"]], -1)).value.tolist()
        unmixed = data.estimate(lambda means: means["unmixed"]).value.tolist()
    return min(mixed) / max(min(unmixed), TINY) if mixed and unmixed else 1.0


def integral(values: Array, step: float) -> Array:
    """Return the running integral along the last axis, by the trapezoidal rule."""
    return step * (np.cumsum(values, axis=-1) - (values + values[..., :1]) / 2)


def corrected(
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


def own_decay(flux: Array, before: Any, after: Any, step: float) -> tuple[Array, Array, Any, Any]:
    """Return the parts of a rate whose unreacted fraction is 1 − (1/P_R + 1/P_P) ∫ flux dt."""
    return flux, 1 - integral(flux, step) * (1 / before + 1 / after), before, after
