"""Taking a batch through many steps. The compiled back end has its own way, in ``tile_stepper``."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ellipsim.algebra import Array
from ellipsim.engine.backends import kernel
from ellipsim.engine.blocked_modes import BlockedModes
from ellipsim.engine.noise import Noise
from ellipsim.engine.tracing import Function

STEPS_PER_CHECK = 64
"""How often every back end looks for trajectories that have left their limits."""


class StepFunctions(NamedTuple):
    """Elementwise functions of the blocks (state, noise, y of the modes, kick or frame)."""

    first: Function
    """The step that follows a frame, which drifts for only dt/2."""
    later: Function
    finish: Function
    """The half drift that ends in a frame."""


@dataclass(frozen=True)
class BatchState:
    """The parts of a batch that steps change."""

    state: Array
    limits: Array
    """[(low, high), row]: a trajectory whose state is not between these has run away."""
    noise: Noise
    modes: BlockedModes

    def rows(self, quantities: int) -> list[tuple[int, ...]]:
        """Return the sizes of the blocks of each of the ``StepFunctions``."""
        shared = [len(self.state), self.noise.store.shape[1], len(self.modes.y)]
        return [(*shared, last) for last in (len(self.modes.y), len(self.modes.y), quantities)]


class Stepper(Protocol):
    narrowest: int
    """The trajectories that it takes together."""

    def steps_per_report(self, width: int) -> int:
        """Return a multiple of ``STEPS_PER_CHECK`` that takes a small part of a second."""

    def run(self, steps: range, stride: int, first_lane: int, frames: Array) -> int:
        """Take these steps, counted from the first frame, for as many trajectories as frames hold.

        Each frame goes to frames[its number modulo their length]. Return how many trajectories were
        beyond their limits at a check, or after the last step.
        """


class BatchStepper:
    """Takes each step for the whole batch, which hides the cost of NumPy's calls."""

    def __init__(
        self, batch_state: BatchState, functions: StepFunctions, quantities: int, traceable: bool
    ) -> None:
        self._batch_state, self.narrowest = batch_state, batch_state.state.shape[1]
        self._kernels: Sequence[Function] = [
            kernel("numpy", function, rows, self.narrowest) if traceable else function
            for function, rows in zip(functions, batch_state.rows(quantities), strict=True)
        ]

    def steps_per_report(self, width: int) -> int:
        return STEPS_PER_CHECK

    def run(self, steps: range, stride: int, first_lane: int, frames: Array) -> int:
        state, noise, modes = (
            self._batch_state.state,
            self._batch_state.noise,
            self._batch_state.modes,
        )
        first, later, finish = self._kernels
        with np.errstate(all="ignore"):
            for step in steps:
                (later if step % stride else first)(state, noise.take(), *modes.next_kick())
                if (step + 1) % stride == 0:
                    frame = frames[(step + 1) // stride % len(frames)]
                    finish(state, noise.take(), modes.now(), frame)
        low, high = self._batch_state.limits[..., None]
        return int(np.count_nonzero(~((low < state) & (state < high)).all(axis=0)))
