"""A bath that is a list of normal modes, as sharp lines or each broadened into a Brownian peak."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ellipsim.algebra import Array
from ellipsim.models.baths import Bath, Brownian
from ellipsim.models.motion import Modes, Motion

FEW_LINES = 8
"""Up to so many broadened lines are run as oscillators of their own."""


@dataclass(frozen=True, eq=False)
class Lines(Bath):
    """Modes at rising ``frequencies``, with ``shares`` of Λ. A mode's part of Λ is S ω."""

    frequencies: Array
    shares: Array
    gamma: float

    @cached_property
    def oscillators(self) -> list[Brownian]:
        return [
            Brownian(self.reorganization_energy * share, None, omega, self.gamma)
            for omega, share in zip(self.frequencies.tolist(), self.shares.tolist(), strict=True)
        ]


@dataclass(frozen=True, eq=False)
class SharpLines(Lines):
    """Undamped modes, which stand for no continuum and so are never unfaithful to one."""

    def density(self, omega: Array) -> Array:
        return 0 * omega

    def lines(self) -> tuple[Array, Array]:
        return self.frequencies, self.reorganization_energy * self.shares

    def share_below(self, omega: Array) -> Array:
        return np.append(0, np.cumsum(self.shares))[np.searchsorted(self.frequencies, omega)]

    def breakpoints(self) -> Array:
        return self.frequencies[[0, -1]]

    def discretized(self, count: int) -> Modes:
        return Modes.of(*self.lines())

    @property
    def faithful_time(self) -> float:
        return np.inf


@dataclass(frozen=True, eq=False)
class BroadenedLines(Lines):
    """A sum of Brownian baths that share their friction."""

    def density(self, omega: Array) -> Array:
        return sum((part.density(omega) for part in self.oscillators), 0 * omega)

    def share_below(self, omega: Array) -> Array:
        pairs = zip(self.shares, self.oscillators, strict=True)
        return sum((share * part.share_below(omega) for share, part in pairs), 0 * omega)

    def breakpoints(self) -> Array:
        """Keep, of the lines' own, those that are γ apart, or half the way to the nearest line."""
        points = np.unique(np.concatenate([part.breakpoints() for part in self.oscillators]))
        kept = [points[0]]
        for point, following in pairwise(points[1:]):
            nearest = abs(self.frequencies - (kept[-1] + following) / 2).min()
            if following - kept[-1] > min(max(self.gamma, nearest) / 2, kept[-1]):
                kept.append(point)
        return np.append(kept, points[-1])

    def continuum(self, beta: float) -> list[Motion]:
        return [motion for part in self.oscillators for motion in part.continuum(beta)]

    @property
    def pace(self) -> float:
        """Without modes, no other rule keeps the step from distorting a weak, fast line."""
        fast = max(np.sqrt(self.shares @ self.frequencies**2) / 2, self.frequencies[-1] / 20)
        return super().pace if self.modes else max(super().pace, float(fast))
