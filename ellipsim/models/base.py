"""What every model provides. A model knows the nuclei, and nothing of how the spin is mapped."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ellipsim.algebra import TINY, Array, Real, Vector
from ellipsim.models.motion import Modes, Motion
from ellipsim.notation import Notation
from ellipsim.starts.gap_profile import GapProfile
from ellipsim.starts.grid import Grid, LogDensity, mesh
from ellipsim.starts.profile import Profile

LogWeight = Callable[[Vector], Real]
"""Maps the field to the logarithm of the factor by which the spin multiplies exp(−βV0)."""

STRONGEST_FIELD = 1e12
"""The largest ζ at which V0 − |H| keeps enough digits."""


class Sampler(Protocol):
    """A source of independent nuclear positions."""

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Return positions [coordinate, sample]."""


@dataclass(frozen=True)
class Fixed:
    """The sampler of one coordinate that has one value."""

    value: float

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return np.full((1, count), self.value)


@dataclass(frozen=True)
class Scales:
    """How strong the field gets and how fast the nuclei move, in thermal equilibrium."""

    field: float
    """A value of |H| that about one trajectory in a thousand exceeds."""
    frequency: float
    """The fastest rate at which the nuclei oscillate, relax, or change the field by kT."""
    slow_time: float
    """The time in which the nuclei cross or relax in a well."""


class Seam(NamedTuple):
    """The crossing of the two states along a coordinate."""

    position: float
    width: float
    """Over this distance the states mix: |H3| < max(kT, |Δ|)."""


class Oscillation(NamedTuple):
    """The damped oscillation of the nuclei in a well."""

    period: float
    damping: float
    """Minus the logarithm of the share of their energy that they keep over one period."""


class Model(ABC):
    """The potential V0(x) + H(x)·σ̂, and the free motion of its coordinates x.

    ``field`` and ``slopes`` are elementwise if ``traceable`` is true.
    """

    beta: float
    names: tuple[str, ...]
    motions: tuple[Motion, ...]
    modes: Modes | None = None
    notation = Notation()
    """How its messages write quantities."""
    traceable = True
    has_quadrature = True
    faithful_time = float("inf")
    """How long its discrete modes act as the continuum that they stand for."""

    @abstractmethod
    def field(self, x: Sequence[Real] | Array) -> Vector:
        """Return H = (Re Δ, Im Δ, (V1 − V2)/2)."""

    @abstractmethod
    def potential(self, x: Sequence[Real] | Array) -> Real:
        """Return V0, as a free energy if each coordinate stands for many."""

    @abstractmethod
    def slopes(self, x: Sequence[Real] | Array) -> list[tuple[Real, Vector]]:
        """Return the derivatives by each coordinate of the V0 that free motion omits, and of H."""

    @abstractmethod
    def axes(self, max_spin: float) -> list[Array]:
        """Return a grid that holds the thermal weight when the nuclei feel |σ| ≤ max_spin."""

    @abstractmethod
    def axes_for(self, log_density: LogDensity) -> list[Array]:
        """Return a grid that holds and resolves any density, if the model has a quadrature."""

    @abstractmethod
    def sampler(self, log_density: LogDensity, max_spin: float) -> Sampler:
        """Return a sampler for a density that lies where the thermal weight does."""

    @abstractmethod
    def scales(self, max_spin: float) -> Scales:
        """Return the scales that limit the time step."""

    @abstractmethod
    def oscillation(self) -> Oscillation:
        """Return the period and the damping of the nuclei in a well."""

    @abstractmethod
    def profile(self, log_weight: LogWeight, max_spin: float, coordinate: int) -> Profile:
        """Return the thermal distribution of one coordinate."""

    @abstractmethod
    def seam(self, coordinate: int, profile: Profile) -> Seam:
        """Return where along a coordinate the two states cross."""

    @property
    @abstractmethod
    def gap_profile(self) -> GapProfile:
        """Return the model along its energy gap."""

    def gap_travel(self, time: float) -> float:
        """Return how far H3 typically moves from the crossing in a short time."""
        slopes = self.slopes(self.gap_profile.crossing)
        steps = [np.ravel(s.z)[0] * self.displacement(k, time) for k, (_, s) in enumerate(slopes)]
        return float(np.linalg.norm(steps)) + TINY

    @property
    def coupling_at_crossing(self) -> float:
        """Return |Δ| at the crossing."""
        return float(np.hypot(*self.field(self.gap_profile.crossing).stacked()[:2, 0]))

    def position_text(self, value: float) -> str:
        """Return a value of a coordinate for a message."""
        return f"{value:.4g}"

    def forces(self, x: Sequence[Real] | Array, gradient: Vector) -> list[Real]:
        """Return −∂V0/∂x − ∂H/∂x·``gradient`` for each coordinate, where that is ∂V/∂H."""
        return [-(slope + field_slope.dot(gradient)) for slope, field_slope in self.slopes(x)]

    def surface_sampler(self, log_density: LogDensity, coordinate: int, value: float) -> Sampler:
        """Return a sampler for a density with one coordinate held at a value."""
        return Fixed(value)

    @property
    def bounds(self) -> Array | None:
        """Return [(low, high), coordinate], past which a trajectory has run away, if it can."""
        return None

    def inverse_mass(self, coordinate: int) -> float:
        """Return the change of a coordinate's velocity per unit impulse, or 0 if it has none."""
        parts = [motion.inverse_mass for motion in self.motions if motion.coordinate == coordinate]
        return sum(parts) + (self.modes.inverse_mass if self.modes else 0) if all(parts) else 0.0

    @property
    def stiffness(self) -> float:
        """Return Σ c²ω² / Σ c², the mean ω² of the modes in ẏ.

        It gives the curvature of y(t) within a step. Hops that ignore it heat the fast modes.
        """
        if self.modes is None:
            return 0.0
        return float(
            np.sum((self.modes.couplings * self.modes.frequencies) ** 2)
        ) / self.inverse_mass(0)

    def speed(self, coordinate: int) -> float:
        """Return the thermal √⟨ẋ²⟩ of a coordinate."""
        return float(np.sqrt(self.inverse_mass(coordinate) / self.beta))

    def displacement(self, coordinate: int, time: float) -> float:
        """Return how far a coordinate typically moves in a short time."""
        square = sum(m.displacement(time) ** 2 for m in self.motions if m.coordinate == coordinate)
        if self.modes:
            turn = np.minimum(self.modes.frequencies * time, 2**0.5)
            square += self.modes.compliances @ turn**2 / self.beta
        return float(np.sqrt(square))

    def explicit_energy(self, x: Array, motion: Array) -> Real:
        """Return the energy of a deterministic model's nuclei, apart from the modes'."""
        return 0.0

    def log_density(self, log_weight: LogWeight) -> LogDensity:
        """Return the logarithm of exp(−βV0) times the spin's weight, as a function of x."""
        return lambda x: log_weight(self.field(x)) - self.beta * self.potential(x)

    def grid(self, max_spin: float = 1.0) -> Grid:
        """Return the model on the points of its quadrature."""
        points = mesh(self.axes(max_spin))
        with np.errstate(all="ignore"):
            values = np.broadcast_arrays(self.potential(points), *self.field(points), points[0])
        # Where the potential is undefined, or too high for V0 − |H| to be formed, nothing lives.
        usable = self.beta * abs(np.array(values[1:4])).max(axis=0) < STRONGEST_FIELD
        usable &= np.isfinite(values[0])
        potential, *field, _ = (value[usable] for value in values)
        return Grid(self.beta, points[:, usable], potential, Vector(*field))

    @property
    def noises(self) -> int:
        """Return how many normal numbers a drift takes; none if the dynamics is deterministic."""
        return sum(motion.noises for motion in self.motions)
