"""Uniform grids over the nuclear coordinates, for quadrature and for exact sampling."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ellipsim.algebra import Array, Vector

LogDensity = Callable[[Array], Array]
"""Maps positions [coordinate, point] to the logarithm of an unnormalized density."""


@dataclass(frozen=True)
class Grid:
    """A model at the points of a uniform grid, on which the trapezoidal rule is exact to rounding.

    That holds because thermal averages have smooth integrands that vanish at the edges.
    """

    beta: float
    points: Array
    potential: Array
    field: Vector

    def weights(self, log_weight: Array) -> Array:
        """Return the probability of each point under exp(−βV0 + log_weight)."""
        return probabilities(log_weight - self.beta * self.potential)


def probabilities(log_density: Array) -> Array:
    """Return exp(log_density), normalized to a sum of one."""
    density = np.exp(log_density - log_density.max())
    return density / density.sum()


def mesh(axes: Sequence[Array]) -> Array:
    """Return all combinations of the axes' values, as [coordinate, point]."""
    return np.array([values.ravel() for values in np.meshgrid(*axes, indexing="ij")])


class GridSampler:
    """Exact, independent samples, by rejection under an envelope that is constant in each cell.

    The envelope is the largest corner of the cell, raised by the local curvature.
    """

    def __init__(self, log_density: LogDensity, axes: Sequence[Array]) -> None:
        self._log_density, self._axes = log_density, axes
        values = log_density(mesh(axes)).reshape([len(axis) for axis in axes])
        values = np.maximum(values, values.max() - 700)
        bound = values.copy()
        for k in range(len(axes)):
            padding = [(int(other == k),) * 2 for other in range(len(axes))]
            bound += np.minimum(abs(np.pad(np.diff(values, 2, axis=k), padding)) / 2, 2)
        for k in range(len(axes)):
            bound = np.maximum(np.delete(bound, 0, axis=k), np.delete(bound, -1, axis=k))
        self._bound = bound
        self._cumulative = np.cumsum(probabilities(bound.ravel()))

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Return positions [coordinate, sample]."""
        accepted = np.empty((len(self._axes), 0))
        while accepted.shape[1] < count:
            chosen = np.searchsorted(self._cumulative, rng.random(count) * self._cumulative[-1])
            cells = np.unravel_index(chosen, self._bound.shape)
            x = np.array(
                [
                    axis[cell] + (axis[1] - axis[0]) * rng.random(count)
                    for axis, cell in zip(self._axes, cells, strict=True)
                ]
            )
            keep = rng.random(count) < np.exp(self._log_density(x) - self._bound[cells])
            accepted = np.hstack([accepted, x[:, keep]])
        return accepted[:, :count]
