"""The time step with surface hops, located within the step and without branches.

The precession conserves H·u, so only a drift can change its sign. After each drift, interpolation
finds when it did. The hop is solved for the positions and velocities of that moment, and what it
would have changed since then is added as an impulse and a displacement. That is second order.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ellipsim.algebra import TINY, Array, Real, Vector
from ellipsim.engine.step import Dynamics, Pairs
from ellipsim.methods.classical_spin import precess


class _Memory(NamedTuple):
    """What a trajectory keeps of its last kick, in the last rows of its state."""

    surface: Real
    """+1 on the upper surface, −1 on the lower."""
    projection: Real
    """H·u"""
    lead: Real
    """The time from then to the next kick."""
    velocities: list[Real]

    def rows(self) -> list[Real]:
        return [self.surface, self.projection, self.lead, *self.velocities]


class _Hop(NamedTuple):
    """The changes that a hop makes, which for most trajectories are none."""

    surface: Real
    impulses: list[Real]
    shifts: list[Real]
    """Mass times displacement."""


def _positive(value: Real) -> Real:
    """Return 1 where a value is above zero, and 0 elsewhere."""
    return np.maximum(np.sign(value), 0.0)


@dataclass(frozen=True)
class HoppingDynamics(Dynamics):
    """The modes' second channel carries ẏ in, and displacements out."""

    channels = 2

    @property
    def _stiffness(self) -> float:
        """Return the mean ω² in ẏ. Fast modes bend y within a step; ignored, that heats them."""
        if (modes := self.model.modes) is None:
            return 0.0
        return float(np.sum((modes.couplings * modes.frequencies) ** 2)) / self.model.inverse_mass(
            0
        )

    def memory(self, state: Any) -> _Memory:
        surface, projection, lead, *velocities = state[3 + 2 * len(self.model.motions) :]
        return _Memory(surface, projection, lead, velocities)

    def first_memory(self, state: Any, modes: Any) -> list[Real]:
        u, motions = self.unpack(state)
        x, v = self._phase_point(motions, modes)
        projection = self.model.field(x).dot(u)
        return _Memory(np.sign(projection), projection, self.dt / 2, v).rows()

    def electronic_energy(self, state: Any, x: Array) -> Real:
        return self.memory(state).surface * self.model.field(x).norm()

    def _phase_point(self, motions: Pairs, modes: Any) -> tuple[list[Real], list[Real]]:
        positions = self.total([x for x, _ in motions], modes[:1])
        return positions, self.total([v for _, v in motions], modes[1:])

    def _moved(self, values: list[Real], pushes: list[Real]) -> list[Real]:
        """Return each coordinate's value plus its push divided by its mass."""
        return [
            value + self.model.inverse_mass(k) * push
            for k, (value, push) in enumerate(zip(values, pushes, strict=True))
        ]

    def advance(
        self, state: Any, noise: Any, modes: Any, kick: Any, *, time: float, sense: int
    ) -> None:
        (u, motions), memory = self.unpack(state), self.memory(state)
        motions = self.drift(motions, noise, time)
        x, v = self._phase_point(motions, modes)
        hop = self._hop(x, v, u, memory, memory.lead, sense)
        x = self._moved(x, hop.shifts)
        field = self.model.field(x)
        forces = self.model.forces(x, hop.surface * field.direction())
        impulses = [
            self.dt * force + extra for force, extra in zip(forces, hop.impulses, strict=True)
        ]
        motions = [
            (position + motion.inverse_mass * hop.shifts[motion.coordinate], velocity)
            for motion, (position, velocity) in zip(self.model.motions, motions, strict=True)
        ]
        memory = _Memory(hop.surface, field.dot(u), self.dt, self._moved(v, impulses))
        u, _ = precess(u, field.direction(), sense * self.dt * field.norm())
        self.store(state, [*self.pack(u, self.kick(motions, impulses)), *memory.rows()])
        if len(kick):
            kick[:] = [impulses[0], hop.shifts[0]]

    def seen(self, state: Any, motions: Pairs, modes: Any, sense: int) -> list[Real]:
        """Include a hop that the next kick will find, or a frustrated one would look successful."""
        (u, _), memory = self.unpack(state), self.memory(state)
        x, v = self._phase_point(motions, modes)
        return self._moved(x, self._hop(x, v, u, memory, self.dt / 2, sense).shifts)

    def _hop(
        self, x: list[Real], v: list[Real], u: Vector, memory: _Memory, span: Real, sense: int
    ) -> _Hop:
        """Return the hop, if any, in the time ``span`` since the last kick."""
        model, old = self.model, memory.surface
        now = model.field(x).dot(u)
        crossed = _positive(-old * now)
        fraction = crossed * abs(now) / (abs(now) + np.maximum(old * memory.projection, TINY))
        ago = span * fraction
        late = span - ago - self.dt / 2  # since the moment for which u and v stand

        bend = self._stiffness / 2
        free = [
            (new - fraction * (new - was)) * (1 + bend * ago * (span - ago))
            for new, was in zip(v, memory.velocities, strict=True)
        ]
        there = [at - (ago / 2) * (new + then) for at, new, then in zip(x, v, free, strict=True)]
        field = model.field(there)
        slopes = [slope for _, slope in model.slopes(there)]
        forces = model.forces(there, old * field.direction())
        velocities = self._moved(free, [late * force for force in forces])
        turned = u + (2 * sense * late) * field.cross(u)
        normal = [slope.dot(turned) for slope in slopes]  # the nonadiabatic coupling's direction

        approach = sum(d * velocity for d, velocity in zip(normal, velocities, strict=True))
        lightness = sum(model.inverse_mass(k) * d * d for k, d in enumerate(normal)) + TINY
        left = approach * approach + 4 * old * field.norm() * lightness
        affordable = _positive(left)
        departure = old * ((1 - affordable) * abs(approach) - np.sqrt(affordable * left))
        strength, hopped = crossed * (departure - approach) / lightness, crossed * affordable

        # The coming kick gives the new force for dt/2 back; it has in fact acted since the hop.
        overdue = 2 * hopped * old * (ago - self.dt / 2)
        return _Hop(
            surface=old * (1 - 2 * hopped),
            impulses=[
                strength * (1 - bend * ago * ago) * d + overdue * slope.dot(field.direction())
                for d, slope in zip(normal, slopes, strict=True)
            ],
            shifts=[strength * d * ago for d in normal],
        )
