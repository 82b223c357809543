"""The baths of a batch's sites. Each pair of a site and a trajectory is one lane of the engine."""

from functools import partial
from typing import Any

import numpy as np

from ellipsim.algebra import Array
from ellipsim.engine.backends import kernel
from ellipsim.engine.blocked_modes import BlockedModes
from ellipsim.engine.noise import Noise
from ellipsim.engine.numpy_backend import aligned_zeros
from ellipsim.engine.step import NuclearStep
from ellipsim.models.motion import Modes
from ellipsim.starts.phase_space import Nuclei


class BathStep(NuclearStep):
    """The two halves of a site's step, as elementwise code. A state holds each motion's x, v."""

    def move(
        self, state: Any, noise: Any, modes: Any, y: Any, velocity: Any, *, time: float
    ) -> None:
        """Drift for ``time``, and give y and, if the modes do, ẏ."""
        motions = self.drift(list(zip(state[::2], state[1::2], strict=True)), noise, time)
        parts = [m.during_kick(*pair) for m, pair in zip(self.model.motions, motions, strict=True)]
        y[:] = self.total(parts, modes[:1])
        velocity[:] = self.total([v for _, v in motions], modes[1:])
        self.store(state, [value for pair in motions for value in pair])

    def push(self, impulse: Any, shift: Any, state: Any, kick: Any, *, displace: bool) -> None:
        motions = self.kick(list(zip(state[::2], state[1::2], strict=True)), impulse)
        if displace:
            pairs = zip(self.model.motions, motions, strict=True)
            motions = [(x + m.inverse_mass * shift[0], v) for m, (x, v) in pairs]
        self.store(state, [value for pair in motions for value in pair])
        kick[:] = [impulse[0], shift[0]][: len(kick)]


def _modes_class(backend: str, modes: Modes | None) -> Any:
    if backend == "numpy" or not modes:
        return BlockedModes
    from ellipsim.engine.compiled.modes import CompiledModes

    return CompiledModes


class SiteBaths:
    """Copies of one model's nuclei, which fill ``y`` and ``velocity`` [site, trajectory]."""

    def __init__(
        self,
        step: BathStep,
        nuclei: Nuclei,
        y: Array,
        velocity: Array,
        rng: np.random.Generator,
        *,
        dt: float,
        backend: str,
        with_velocity: bool,
    ) -> None:
        model, width, channels = step.model, y.size, 2 if with_velocity else 1
        self._outputs = y.reshape(1, width), velocity.reshape(1, width)
        self._state = aligned_zeros(2 * len(model.motions), width)
        self._state[:] = nuclei.motions.reshape(-1, width)
        self._noise = Noise(backend, rng, model.noises, width)
        self._modes = _modes_class(backend, model.modes)(model.modes, nuclei.modes, dt, channels)
        rows = len(self._modes.now())
        self._moves = [
            kernel(
                backend,
                partial(step.move, time=time),
                [len(self._state), model.noises, rows, 1, 1],
                width,
            )
            for time in (dt / 2, dt)
        ]
        self._push = kernel(
            backend,
            partial(step.push, displace=with_velocity),
            [1, 1, len(self._state), rows],
            width,
        )
        self._kick: Array | None = None
        self._outputs[0][:] = self._state[::2].sum(axis=0) + self._modes.now()[:1].sum(axis=0)

    def drift(self) -> None:
        """Move to the middle of the next step."""
        move = self._moves[self._kick is not None]
        modes, self._kick = self._modes.next_kick()
        move(self._state, self._noise.take(), modes, *self._outputs)

    def kick(self, kicks: Array) -> None:
        """Apply kicks[channel, site, trajectory]."""
        self._push(kicks[0].reshape(1, -1), kicks[-1].reshape(1, -1), self._state, self._kick)

    def at_end(self) -> tuple[Array, Array]:
        """Return y and the energy [site, trajectory] at the end of a step, if all are modes."""
        return self._modes.now()[0].copy(), self._modes.energy()
