"""A batch of trajectories, propagated side by side."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ellipsim.algebra import Array, Vector
from ellipsim.engine.backends import kernel
from ellipsim.engine.blocked_modes import BlockedModes
from ellipsim.engine.noise import Noise
from ellipsim.engine.numpy_backend import aligned_zeros
from ellipsim.engine.step import Integrator, Observer
from ellipsim.engine.tracing import Function
from ellipsim.errors import RunError
from ellipsim.models.sampling.phase_space import Nuclei

StepCallback = Callable[[int], None]
"""Takes, several times a second, the number of steps since its last call; it may raise."""

_STEPS_PER_REPORT = 64


class Trajectories:
    """Trajectories that start from given nuclei and spins, and run forwards or backwards."""

    def __init__(
        self,
        integrator: Integrator,
        nuclei: Nuclei,
        u: Vector,
        rng: np.random.Generator,
        backwards: bool = False,
    ) -> None:
        self.integrator, self.time_sign = integrator, -1 if backwards else 1
        self.width, self.steps = nuclei.motions.shape[-1], 0
        model = integrator.model
        if backwards:
            nuclei = nuclei.reversed()
        self.noise = Noise(integrator.backend, rng, model.noises, self.width)
        self.modes = BlockedModes(model.modes, nuclei.modes, integrator.dt, integrator.channels)
        rows = [*u, *nuclei.motions.reshape(-1, self.width)]
        rows += integrator.initial_extra_rows(rows, self.modes.now())
        self.state = aligned_zeros(len(rows), self.width)
        integrator.store(self.state, rows)
        self._motions = self.state[3 : 3 + 2 * len(model.motions)]

    def kernel(self, function: Function, last_rows: int) -> Callable[..., None]:
        """Return a fast form of a function of (state, noise, modes, one more block)."""
        if not self.integrator.model.traceable:
            return function
        rows = [len(self.state), self.integrator.model.noises, len(self.modes.now()), last_rows]
        return kernel(self.integrator.backend, function, rows, self.width)

    def stepper(self, time: float) -> Callable[[], None]:
        """Return a function that drifts for ``time``, then turns the spin and kicks."""
        function = partial(self.integrator.advance, time=time, time_sign=self.time_sign)
        advance = self.kernel(function, len(self.modes.now()))
        return lambda: advance(self.state, self.noise.take(), *self.modes.next_kick())

    def frames(
        self, observer: Observer, stride: int, count: int, chunk: int, on_steps: StepCallback
    ) -> Iterator[Array]:
        """Yield ``count`` frames, ``stride`` steps apart and starting now, ``chunk`` at a time.

        A chunk is [frame, quantity, trajectory], and is overwritten by the next.
        """
        integrator, x = self.integrator, self.positions()
        observed = observer(list(x), integrator.model.field(x), self.spins())
        frames = aligned_zeros(min(chunk, count), len(observed), self.width)
        frames[0] = [np.broadcast_to(values, self.width) for values in observed]
        first, later = self.stepper(integrator.dt / 2), self.stepper(integrator.dt)
        finish = self.kernel(
            partial(integrator.finish, observer=observer, time_sign=self.time_sign), len(observed)
        )
        for start in range(0, count, chunk):
            filled = frames[: count - start]
            with np.errstate(all="ignore"):
                for frame in filled[start == 0 :]:
                    for step in range(stride):
                        later() if step else first()
                        self.steps += 1
                        if self.steps % _STEPS_PER_REPORT == 0:
                            self.check()
                            on_steps(_STEPS_PER_REPORT)
                    finish(self.state, self.noise.take(), self.modes.now(), frame)
            self.check()
            yield filled
        on_steps(self.steps % _STEPS_PER_REPORT)

    def spins(self) -> Vector:
        """Return u."""
        return self.integrator.unpack(self.state)[0]

    def positions(self) -> Array:
        """Return x[coordinate, trajectory]."""
        x = self.integrator.total(list(self._motions[::2]), list(self.modes.now()[:1]))
        return np.array([np.broadcast_to(values, self.width) for values in x])

    def energy(self) -> Array:
        """Return each trajectory's total energy, which is conserved if the model has no noise."""
        model, x = self.integrator.model, self.positions()
        electronic = self.integrator.electronic_energy(self.state, x)
        return electronic + model.explicit_energy(x, self._motions) + self.modes.energy()

    def check(self) -> None:
        """Fail if any trajectory has run away. Leaving it out would bias the result."""
        kept = np.isfinite(self.state).all(axis=0)
        if (bounds := self.integrator.model.bounds) is not None:
            x = self._motions[::2]
            kept &= ((x > bounds[0, :, None]) & (x < bounds[1, :, None])).all(axis=0)
        if kept.all():
            return
        method = self.integrator.method
        cause = "The likely cause is too long a step, or a place where the potential is not defined"
        remedy = "Try a smaller run.dt"
        if bounds is not None and method.max_spin > 1:
            cause = (
                f"With |σ| up to {method.max_spin:.3g} a state can have a negative population, "
                "which turns its potential upside down"
            )
            remedy = "Use local-ellipsoid, which cannot do that"
        time = self.integrator.model.notation.time(self.steps * self.integrator.dt, 4)
        raise RunError(
            f"{np.count_nonzero(~kept)} of the {self.width} trajectories in a batch ran away by "
            f"t = {time}. {cause}. {remedy}"
        )
