"""Spin mapping on a sphere, σ = r u. With r = √3 it is spin-LSC."""

from dataclasses import dataclass
from typing import Any, ClassVar

from ellipsim.algebra import Array, Real, Vector
from ellipsim.exact.averages import Averages
from ellipsim.methods.base import Answers
from ellipsim.methods.spin.classical_spin import log_sinhc, moments
from ellipsim.methods.spin.mapping import FROM_ONE_ORIGIN, SpinMapping
from ellipsim.schema.terms import Question
from ellipsim.starts.grid import Grid


@dataclass(frozen=True)
class Sphere(SpinMapping):
    """σ = r u drives the nuclei and is measured; the start is weighted with (3/r) u."""

    radius: float

    kind, label, colour = "spin-lsc", "spin-LSC", "#E69F00"
    answers: ClassVar[Answers] = {Question.CORRELATIONS: FROM_ONE_ORIGIN, Question.EVOLUTION: ()}
    limitation = "does not stay in equilibrium, which the sampling of rare events needs"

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
