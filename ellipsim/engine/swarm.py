"""A batch of trajectories in flight."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ellipsim.algebra import Array, Vector
from ellipsim.engine.backends import kernel
from ellipsim.engine.blocked_modes import BlockedModes, NoModes
from ellipsim.engine.noise import Noise
from ellipsim.engine.numpy_backend import aligned_zeros
from ellipsim.engine.step import Dynamics, Observer
from ellipsim.engine.tracing import Function
from ellipsim.errors import RunError
from ellipsim.models.sampling.phase_space import Nuclei

Tick = Callable[[int], None]
"""Is told, several times a second, how many more steps were taken. It may raise to stop them."""

_STEPS_PER_TICK = 64


class Swarm:
    """Trajectories that start from given nuclei and spins, and run forwards or backwards."""

    def __init__(
        self,
        dynamics: Dynamics,
        nuclei: Nuclei,
        u: Vector,
        rng: np.random.Generator,
        backwards: bool = False,
    ) -> None:
        self.dynamics, self.sense = dynamics, -1 if backwards else 1
        self.width, self.steps = nuclei.motions.shape[-1], 0
        model = dynamics.model
        if backwards:
            nuclei = nuclei.reversed()
        self.noise = Noise(dynamics.backend, rng, model.noises, self.width)
        self.modes: BlockedModes | NoModes = NoModes(self.width)
        if model.modes:
            self.modes = BlockedModes(model.modes, nuclei.modes, dynamics.dt, dynamics.channels)
        rows = [*u, *nuclei.motions.reshape(-1, self.width)]
        rows += dynamics.first_memory(rows, self.modes.now())
        self.state = aligned_zeros(len(rows), self.width)
        dynamics.store(self.state, rows)
        self._motions = self.state[3 : 3 + 2 * len(model.motions)]

    def kernel(self, function: Function, last_rows: int) -> Callable[..., None]:
        """Return a fast form of a function of (state, noise, modes, one more block)."""
        if not self.dynamics.model.traceable:
            return function
        rows = [len(self.state), self.dynamics.model.noises, len(self.modes.now()), last_rows]
        return kernel(self.dynamics.backend, function, rows, self.width)

    def stepper(self, time: float) -> Callable[[], None]:
        """Return a function that drifts for ``time``, then turns the spin and kicks."""
        function = partial(self.dynamics.advance, time=time, sense=self.sense)
        advance = self.kernel(function, len(self.modes.now()))
        return lambda: advance(self.state, self.noise.take(), *self.modes.next_kick())

    def frames(
        self, observer: Observer, stride: int, count: int, chunk: int, tick: Tick
    ) -> Iterator[Array]:
        """Yield ``count`` frames, ``stride`` steps apart and starting now, ``chunk`` at a time.

        A chunk is [frame, quantity, trajectory], and is overwritten by the next.
        """
        dynamics, x = self.dynamics, self.positions()
        seen = observer(list(x), dynamics.model.field(x), self.spins())
        frames = aligned_zeros(min(chunk, count), len(seen), self.width)
        frames[0] = [np.broadcast_to(values, self.width) for values in seen]
        first, later = self.stepper(dynamics.dt / 2), self.stepper(dynamics.dt)
        finish = self.kernel(
            partial(dynamics.finish, observer=observer, sense=self.sense), len(seen)
        )
        for start in range(0, count, chunk):
            filled = frames[: count - start]
            with np.errstate(all="ignore"):
                for frame in filled[start == 0 :]:
                    for step in range(stride):
                        later() if step else first()
                        self.steps += 1
                        if self.steps % _STEPS_PER_TICK == 0:
                            self.check()
                            tick(_STEPS_PER_TICK)
                    finish(self.state, self.noise.take(), self.modes.now(), frame)
            self.check()
            yield filled
        tick(self.steps % _STEPS_PER_TICK)

    def spins(self) -> Vector:
        """Return u."""
        return self.dynamics.unpack(self.state)[0]

    def positions(self) -> Array:
        """Return x[coordinate, trajectory]."""
        x = self.dynamics.total(list(self._motions[::2]), list(self.modes.now()[:1]))
        return np.array([np.broadcast_to(values, self.width) for values in x])

    def energy(self) -> Array:
        """Return each trajectory's total energy, which is conserved if the model has no noise."""
        model, x = self.dynamics.model, self.positions()
        electronic = self.dynamics.electronic_energy(self.state, x)
        return electronic + model.explicit_energy(x, self._motions) + self.modes.energy()

    def check(self) -> None:
        """Fail if any trajectory has run away. Leaving it out would bias the result."""
        kept = np.isfinite(self.state).all(axis=0)
        if (bounds := self.dynamics.model.bounds) is not None:
            x = self._motions[::2]
            kept &= ((x > bounds[0, :, None]) & (x < bounds[1, :, None])).all(axis=0)
        if kept.all():
            return
        method = self.dynamics.method
        cause = "The likely cause is too long a step, or a place where the potential is not defined"
        remedy = "Try a smaller run.dt"
        if bounds is not None and method.reach > 1:
            cause = (
                f"With |σ| up to {method.reach:.3g} a state can have a negative population, which "
                "turns its potential upside down"
            )
            remedy = "Use local-ellipsoid, which cannot do that"
        raise RunError(
            f"{np.count_nonzero(~kept)} of the {self.width} trajectories in a batch ran away by "
            f"t = {self.steps * self.dynamics.dt:.4g}. {cause}. {remedy}"
        )
