"""Densities that know their gradients, which searching and sampling in many coordinates need."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeGuard

import numpy as np

from ellipsim.algebra import Array, Real
from ellipsim.models.surfaces import Surfaces
from ellipsim.starts.grid import LogDensity

_FEW_COORDINATES = 4
"""Up to here, methods without gradients are as quick, and they mind no kink or wall."""


class SmoothDensity(ABC):
    """The logarithm of a density, as a function of positions x[coordinate, point]."""

    @abstractmethod
    def __call__(self, x: Array) -> Array: ...

    @abstractmethod
    def with_gradient(self, x: Array) -> tuple[Array, Array]:
        """Return the values [point] and their gradients [coordinate, point]."""


def has_useful_gradient(log_density: LogDensity, coordinates: int) -> TypeGuard[SmoothDensity]:
    return coordinates > _FEW_COORDINATES and isinstance(log_density, SmoothDensity)


@dataclass(frozen=True)
class SurfaceDensity(SmoothDensity):
    """A function of the four surfaces V1, V2, Re Δ and Im Δ, in whose unit ``kt`` is given."""

    surfaces: Surfaces
    function: Callable[..., Real]
    kt: float

    def __call__(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return _defined(self.function(*self.surfaces.values(x)), x)

    def with_gradient(self, x: Array) -> tuple[Array, Array]:
        """Use the chain rule, with a finite difference in each surface."""
        gradient, size = np.zeros(x.shape), len(x)
        with np.errstate(all="ignore"):
            values, slopes = self.surfaces.values(x), self.surfaces.gradients(x)
            centre = self.function(*values)
            for k, value in enumerate(values):
                rows = slopes[k * size : (k + 1) * size]
                varying = [i for i, row in enumerate(rows) if np.ndim(row) or row]
                if varying:
                    step = 1e-5 * self.kt + 1e-9 * abs(value)
                    moved = self.function(*values[:k], value + step, *values[k + 1 :])
                    factor = (moved - centre) / step
                    for i in varying:
                        gradient[i] += factor * rows[i]
        gradient[~np.isfinite(gradient)] = 0
        return _defined(centre, x), gradient


@dataclass(frozen=True)
class Restricted(SmoothDensity):
    """A density in the other coordinates, with one held at a value, or at one for each point."""

    whole: LogDensity
    coordinate: int
    value: Real

    def completed(self, others: Array) -> Array:
        return np.insert(others, self.coordinate, self.value, axis=0)

    def __call__(self, x: Array) -> Array:
        return self.whole(self.completed(x))

    def with_gradient(self, x: Array) -> tuple[Array, Array]:
        assert isinstance(self.whole, SmoothDensity)
        values, gradient = self.whole.with_gradient(self.completed(x))
        return values, np.delete(gradient, self.coordinate, axis=0)


@dataclass(frozen=True)
class Biased(SmoothDensity):
    """A density times exp(bias) of one coordinate, which changes over no less than ``width``."""

    unbiased: LogDensity
    coordinate: int
    bias: Callable[[Array], Array]
    width: float

    def __call__(self, x: Array) -> Array:
        return self.unbiased(x) + self.bias(x[self.coordinate])

    def with_gradient(self, x: Array) -> tuple[Array, Array]:
        assert isinstance(self.unbiased, SmoothDensity)
        values, gradient = self.unbiased.with_gradient(x)
        y, step = x[self.coordinate], 1e-3 * self.width
        gradient[self.coordinate] += (self.bias(y + step) - self.bias(y - step)) / (2 * step)
        return values + self.bias(y), gradient


def _defined(log_density: Real, x: Array) -> Array:
    """Return a value for every point, with no weight where the potential is not defined."""
    return np.where(np.isnan(log_density), -np.inf, np.broadcast_to(log_density, x.shape[1:]))
