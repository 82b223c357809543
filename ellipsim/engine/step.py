"""The time step as elementwise code: drift for dt/2, turn the spin and kick, drift for dt/2.

This is second order, reversible and volume preserving. Between outputs adjacent drifts merge.
The functions here work on blocks of rows. A state block holds u, then x and v of each motion.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ellipsim.algebra import Real, Vector
from ellipsim.methods.base import Method
from ellipsim.models.base import Model

Pairs = list[tuple[Real, Real]]

Observer = Callable[[list[Real], Vector, Vector], list[Real]]
"""Maps the coordinates, the field and u to the quantities that a task records. Elementwise."""


@dataclass(frozen=True)
class Dynamics:
    """Everything that decides how a trajectory moves."""

    model: Model
    method: Method
    dt: float
    backend: str = "numpy"

    def unpack(self, state: Any) -> tuple[Vector, Pairs]:
        """Return u and the state of each motion."""
        return Vector(*state[:3]), list(zip(state[3::2], state[4::2], strict=True))

    def pack(self, u: Vector, motions: Pairs) -> list[Real]:
        """Return the rows of a state block."""
        return [*u, *(value for pair in motions for value in pair)]

    def total(self, parts: Sequence[Real], modes: Sequence[Real]) -> list[Real]:
        """Return for each coordinate the sum of its motions' parts and the modes' part, if any."""
        totals: list[Real] = [sum(modes, 0.0)] + [0.0] * (len(self.model.names) - 1)
        for motion, part in zip(self.model.motions, parts, strict=True):
            totals[motion.coordinate] = totals[motion.coordinate] + part
        return totals

    def drift(self, motions: Pairs, noise: Any, time: float) -> Pairs:
        """Let every motion run freely, each on its own rows of the noise."""
        rows = iter(noise)
        return [
            motion.drift(x, v, [next(rows) for _ in range(motion.noises)], time)
            for motion, (x, v) in zip(self.model.motions, motions, strict=True)
        ]

    def kick(self, motions: Pairs, impulses: Sequence[Real]) -> Pairs:
        """Give every motion the impulse on its coordinate."""
        return [
            motion.kick(x, v, impulses[motion.coordinate])
            for motion, (x, v) in zip(self.model.motions, motions, strict=True)
        ]

    def advance(
        self, state: Any, noise: Any, modes: Any, kick: Any, *, time: float, sense: int
    ) -> None:
        """Drift for ``time``, then precess (backwards if ``sense`` is −1) and kick for dt."""
        u, motions = self.unpack(state)
        motions = self.drift(motions, noise, time)
        parts = [m.during_kick(*pair) for m, pair in zip(self.model.motions, motions, strict=True)]
        x = self.total(parts, modes)
        u, pull = self.method.turn(self.model.field(x), u, sense * self.dt)
        impulses = [self.dt * force for force in self.model.forces(x, pull)]
        state[:] = self.pack(u, self.kick(motions, impulses))
        if len(kick):
            kick[0] = impulses[0]

    def observe(
        self, state: Any, noise: Any, modes: Any, frame: Any, *, time: float, observer: Observer
    ) -> None:
        """Drift for ``time``, then fill a frame with what the observer sees."""
        u, motions = self.unpack(state)
        if time:
            motions = self.drift(motions, noise, time)
        x = self.total([position for position, _ in motions], modes[:1])
        for row, value in enumerate(observer(x, self.model.field(x), u)):
            frame[row] = value
        state[:] = self.pack(u, motions)
