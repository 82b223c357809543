"""The time step for any matrix V̂(x): velocity Verlet for the nuclei, around a method's electrons.

It is written for whole arrays [..., trajectory], which a ``State`` holds:

    x         the model's own coordinates
    y         the baths' coordinates, which ``site_baths`` moves, with ``bath_velocity``
    disorder  the static shift of each state's energy, if there is any
    velocity  of x and then of y; likewise ``force``
    impulse   what the step gives to the baths
    noise     normal numbers for the friction

A method adds its own. With few states the step is traced, and so runs as one flat program.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ellipsim.algebra import Array, Real
from ellipsim.engine.array_tracing import State
from ellipsim.engine.hop import hop_kick, select
from ellipsim.models.matrix import Gradient, MatrixModel
from ellipsim.starts.product import ElectronicState


def dot(left: Array, right: Array) -> Array:
    """Return the sum of products over the first axis, for each trajectory."""
    return np.einsum("kl,kl->l", left, right)


@dataclass(frozen=True, eq=False)
class Electrons(ABC):
    """The electronic side of a method. V̂ comes as the elements of the model's ``layout``."""

    model: MatrixModel
    floor: float
    """An energy that is negligible, and yet far above rounding."""
    backend: str
    """For what is not traced."""

    draws_chances: ClassVar[bool] = False
    """Whether each step needs a uniform random number, as ``state.chance``."""

    @abstractmethod
    def begin(
        self, s: State, v: Array, initial: ElectronicState, rng: np.random.Generator, dt: Real
    ) -> None:
        """Add its arrays to a state."""

    @abstractmethod
    def advance(self, s: State, v: Array, dt: Real) -> None:
        """Evolve by dt: half with the last V̂, and half with this one."""

    @abstractmethod
    def weights(self, s: State) -> Array:
        """Return the weight of each element in the potential that the nuclei feel."""

    @abstractmethod
    def density(self, s: State) -> Array:
        """Return each trajectory's estimate of the diabatic ρ, as [n, m, trajectory]."""

    @abstractmethod
    def adiabatic_populations(self, s: State, v: Array) -> Array:
        """Return the same for the eigenstates' populations, from the lowest up."""

    def diagnostics(self, s: State) -> dict[str, Array]:
        """Return named arrays [..., trajectory] from which to judge the method."""
        return {}


class HoppingElectrons(Electrons):
    """Its state has ``energies``, ``active`` and ``target``, each [state, trajectory].

    ``active`` is 1 at the active state. ``target`` is 1 at the state to which a hop is due, if any.
    ``attempts`` counts the hops and the frustrated ones.
    """

    reverses: bool = True
    """Whether a frustrated hop turns the motion back."""

    @abstractmethod
    def direction(self, s: State) -> Array:
        """Return the weights of the elements whose gradient is the direction of the kick."""

    def after_hop(self, s: State, succeeds: Array) -> None:
        """Change what a hop changes, other than the active state."""


@dataclass(frozen=True, eq=False)
class GeneralStep:
    electrons: Electrons
    dt: Real
    inverse_masses: Array
    """Of x and then of y, as [coordinate, 1]."""
    beta: float

    def potential(self, s: State) -> Array:
        """Return the elements of V̂, with the baths' part and the disorder."""
        model = self.electrons.model
        v = model.elements(s.x)
        shifts = [model.bath_operators.T @ s.y] if len(s.y) else []
        shifts += [s.disorder] if len(s.disorder) else []
        if not shifts:
            return v
        return np.concatenate([sum(shifts, v[: model.states]), v[model.states :]])

    def gradient(self, s: State) -> Gradient:
        model = self.electrons.model
        own = model.gradient(s.x)
        if not len(s.y):
            return own
        return lambda w: np.concatenate([own(w), model.bath_operators @ w[: model.states]])

    def advance(self, s: State) -> None:
        """Take a step, up to the choice of a hop."""
        own, half = len(s.x), self.dt / 2 * self.inverse_masses
        velocity = self._drift(s, (s.velocity + half * s.force)[:own])
        self.electrons.advance(s, self.potential(s), self.dt)
        s.force = self.gradient(s)(-self.electrons.weights(s))
        s.velocity = np.concatenate([velocity, s.bath_velocity]) + half * s.force
        s.impulse = self.dt * s.force[own:]

    def _drift(self, s: State, velocity: Array) -> Array:
        """Move x, with any friction acting halfway. Return the velocity at the end."""
        if not len(s.noise):
            s.x = s.x + self.dt * velocity
            return velocity
        kept = np.exp(-self.electrons.model.friction[:, None] * self.dt)
        spread = np.sqrt((1 - kept**2) * self.inverse_masses[: len(s.x)] / self.beta)
        after = kept * velocity + spread * s.noise
        s.x = s.x + self.dt / 2 * (velocity + after)
        return after

    def hop(self, s: State) -> None:
        """Hop to the target, where the momentum along the method's direction can pay for it."""
        electrons, gradient, own = self.electrons, self.gradient(s), len(s.x)
        assert isinstance(electrons, HoppingElectrons)
        direction, is_due = gradient(electrons.direction(s)), s.target.sum(axis=0)
        approach, jump = dot(direction, s.velocity), dot(s.target - s.active, s.energies)
        inverse_mass = dot(direction, self.inverse_masses * direction)
        size, succeeds = hop_kick(-np.abs(approach), inverse_mass, jump, is_due)
        acts = is_due if electrons.reverses else succeeds
        kick = np.copysign(1.0, -approach) * acts * size * direction
        electrons.after_hop(s, succeeds)
        s.active = select(succeeds, s.target, s.active)
        s.attempts = s.attempts + np.stack([succeeds, is_due - succeeds])
        force = gradient(-electrons.weights(s))
        s.impulse = s.impulse + (kick + self.dt / 2 * (force - s.force))[own:]
        s.velocity, s.force = s.velocity + self.inverse_masses * kick, force

    def advance_and_hop(self, s: State) -> None:
        self.advance(s)
        if isinstance(self.electrons, HoppingElectrons):
            self.hop(s)

    def energy(self, s: State) -> Array:
        """Return that of a model without baths."""
        weights = self.electrons.weights(s)
        kinetic = dot(s.velocity, s.velocity / self.inverse_masses) / 2
        return kinetic + dot(weights, self.potential(s)[: len(weights)])
