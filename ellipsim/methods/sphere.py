"""Spin mapping on a sphere, σ = r u: spin-LSC, and the radius that mends one of its limits."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ellipsim.algebra import Array, Real, Vector
from ellipsim.errors import RunError
from ellipsim.exact.averages import Averages, exact_averages
from ellipsim.methods.base import Method
from ellipsim.methods.classical_spin import log_sinhc, moments
from ellipsim.models.grid import Grid


@dataclass(frozen=True)
class Sphere(Method):
    """σ = r u drives the nuclei and is measured; the start is weighted with (3/r) u."""

    radius: float

    def energy(self, field: Vector, u: Vector) -> Real:
        return self.radius * field.dot(u)

    def potential_gradient(self, field: Vector, u: Vector) -> Vector:
        return self.radius * u

    def measure(self, field: Vector, u: Vector) -> list[Vector]:
        return [self.radius * u]

    def initial_weights(self, field: Vector, u: Vector, scalar: Real, vector: Vector) -> list[Real]:
        return [scalar + (3 / self.radius) * vector.dot(u)]

    def equilibrium(self, grid: Grid) -> Averages:
        """Return the moments of σ under the sphere's own Boltzmann distribution."""
        bias = (self.beta * self.radius) * grid.field
        mean, second = moments(bias, grid.weights(log_sinhc(bias.norm())))
        return Averages(self.radius * mean, self.radius**2 * second)

    def final_mean(self, grid: Grid) -> Array:
        return self.equilibrium(grid).mean

    @property
    def max_spin(self) -> float:
        return max(self.radius, 1.0)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"radius": self.radius}


def optimized_sphere(grid: Grid, component: int, largest: float = 3.0) -> Sphere:
    """Return the sphere, up to the radius ``largest``, that relaxes to the exact ⟨σ_component⟩.

    Where that average vanishes by symmetry, any radius has it. The limit of a small bias then
    asks for the exact susceptibility instead, which is the second moment.
    """
    from scipy.optimize import brentq

    j, exact = component - 1, exact_averages(grid)
    plain = Sphere(grid.beta, 3**0.5).equilibrium(grid)
    symmetric = max(abs(exact.mean[j]), abs(plain.mean[j])) < 1e-6 * exact.second[j, j]

    def mismatch(radius: float) -> float:
        own = Sphere(grid.beta, radius).equilibrium(grid)
        if symmetric:
            return float(own.second[j, j] - exact.second[j, j])
        return float(own.mean[j] - exact.mean[j])

    for low, high in pairwise(np.linspace(0.25, largest, 12)):
        if mismatch(low) * mismatch(high) <= 0:
            return Sphere(grid.beta, float(brentq(mismatch, low, high, xtol=1e-14)))
    raise RunError(
        f"the search for the optimized radius did not converge: no radius up to "
        f"{largest:g} gives the exact ⟨σ{component}⟩. "
        "Choose another method.component, or the local ellipsoid"
    )
