"""A periodic grid, and carrying a wave function ψ[state, *points] onto a larger or finer one."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ellipsim.algebra import Array

_GROWTH = 0.15
"""The least part by which an axis grows at a side."""


def fast_size(points: float) -> int:
    """Return the next even number of points whose FFT is fast."""
    from scipy.fft import next_fast_len

    return 2 * next_fast_len(math.ceil(min(points, 1e9) / 2), real=True)


@dataclass(frozen=True)
class Axis:
    """Points at the middles of equal cells from ``low`` to ``high``."""

    low: float
    high: float
    points: int

    @property
    def spacing(self) -> float:
        return (self.high - self.low) / self.points

    @property
    def positions(self) -> Array:
        return self.low + self.spacing * (np.arange(self.points) + 0.5)

    @property
    def momenta(self) -> Array:
        return 2 * np.pi * np.fft.fftfreq(self.points, self.spacing)

    def widened(self, below: bool, above: bool) -> tuple[Self, tuple[int, int]]:
        """Return it with more cells at one or both ends, and their numbers."""
        more = fast_size(self.points * (1 + _GROWTH * (below + above))) - self.points
        first = more * below // (below + above)
        low, high = self.low - first * self.spacing, self.high + (more - first) * self.spacing
        return replace(self, low=low, high=high, points=self.points + more), (first, more - first)

    def refined(self, factor: float = 1 + 2 * _GROWTH) -> Self:
        return replace(self, points=fast_size(factor * self.points))


def along(values: Array, axis: int, dimensions: int) -> Array:
    """Return the values of one axis, shaped to broadcast over the grid."""
    return values.reshape(-1, *[1] * (dimensions - axis - 1))


def marginals(psi: Array) -> list[Array]:
    """Return the probability of each cell of each axis."""
    density, found = (psi.real**2 + psi.imag**2).sum(axis=0), []
    while density.ndim:
        found.append(density.reshape(len(density), -1).sum(axis=1))
        density = density.sum(axis=0)
    return found


def at_ends(probabilities: Array) -> Array:
    """Return the probability in the outermost twentieth at the low and at the high end."""
    cells = max(1, len(probabilities) // 20)
    return np.array([probabilities[:cells].sum(), probabilities[-cells:].sum()])


def interpolated(psi: Array, number: int, old: Axis, new: Axis) -> Array:
    """Return ψ with more points on one axis, by Fourier interpolation."""
    from scipy import fft

    waves = np.moveaxis(fft.fft(psi, axis=number + 1, norm="ortho"), number + 1, -1)
    waves *= np.exp(0.5j * old.momenta * (new.spacing - old.spacing))
    gap = np.zeros((*waves.shape[:-1], new.points - old.points))
    waves = np.concatenate([waves[..., : old.points // 2], gap, waves[..., old.points // 2 :]], -1)
    return np.ascontiguousarray(np.moveaxis(fft.ifft(waves, norm="ortho"), -1, number + 1))
