"""K33(t) by the master equation, from a result's sums, with the errors of noise and cut-off."""

from dataclasses import dataclass

import numpy as np

from ellipsim.algebra import Array
from ellipsim.estimates import Data, Estimate, Means
from ellipsim.exact import master_equation
from ellipsim.exact.references import References
from ellipsim.schema.config import Config

_OTHER_CUTOFFS = (0.7, 1.4)
"""Over the chosen one. The rms change that they make is part of the error."""


@dataclass(frozen=True)
class MasterCurve:
    """The curve, and what is known of its kernel."""

    noisy: Estimate
    """The curve with its statistical error alone."""
    cutoff_changes: Array
    """[other cut-off, time]"""
    cutoff: float
    leftover: float
    """The largest |M|/M(0) near the end of the record, if that is too early for the cut-off."""
    rate: Estimate
    """∫ M dt"""

    @property
    def estimate(self) -> Estimate:
        return Estimate(self.noisy.value, np.vstack([self.noisy.deviations, self.cutoff_changes]))


def master_curve(data: Data, config: Config, known: References) -> MasterCurve:
    """Return the curve, which starts and ends at the exact values where those are known."""
    data, step = data.only("memory"), config.memory_interval
    assert step

    def ends(means: Means) -> Array:
        """Return K33(∞) and C(0) as [sample, 2]."""
        first = means["memory"][:, :1]
        mean, square = first[..., 1, 0], first[..., 1, 1]
        if exact := known.initial:
            mean, square = np.full_like(mean, exact[3][0]), np.full_like(mean, exact[3][3])
        return np.hstack([mean**2, np.maximum(square - mean**2, 1e-12)])

    def kernel(means: Means) -> Array:
        raw = means["memory"]
        covariances = raw[..., 1:, 1:] - raw[..., 1:, :1] * raw[..., :1, 1:]
        return np.nan_to_num(master_equation.memory_kernel(covariances)) / ends(means)[:, 1:]

    whole, lags = data.estimate(kernel), config.time / step
    recorded = len(whole.value) - 1
    quiet = master_equation.quiet_from(whole.value, 3.5 * np.nan_to_num(whole.error))
    wanted = max(2 * quiet, 2 * known.slow_time / step, 8)
    covered = wanted > recorded >= lags[-1] - 1e-6  # then no cut-off is needed
    length = 4.0 * recorded if covered else min(wanted, recorded)

    def curve(kernel: Array, ends: Array, length: float) -> Array:
        cut = master_equation.tapered(kernel, length)
        return ends[..., :1] + ends[..., 1:] * master_equation.decay(cut, step, lags, cut.shape[-1])

    noisy = data.estimate(lambda means: curve(kernel(means), ends(means), length))
    own_ends = data.estimate(ends).value
    others = np.array([curve(whole.value, own_ends, factor * length) for factor in _OTHER_CUTOFFS])
    rate = whole.map(
        lambda m: step * (master_equation.tapered(m, length).sum(axis=-1) - m[..., 0] / 2)
    )
    late = abs(whole.value[3 * recorded // 4 :]).max() / (whole.value[0] or 1)
    return MasterCurve(
        noisy,
        (others - noisy.value) / np.sqrt(len(others)),
        step * min(length, recorded),
        float(late) if quiet > 0.75 * recorded and not covered else 0.0,
        rate,
    )
