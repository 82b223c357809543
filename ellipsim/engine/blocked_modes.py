"""Discrete modes, touched once a block of steps and not every step.

The modes are linear and the spin sees only y, so within a block y is the free y(t) plus the
response to the block's own kicks. Over so short a time the free y(t) has few degrees of freedom,
however many modes there are, and the matrices that read and update the modes have low rank. The
result is the step-by-step integrator, to rounding.

Each mode is the complex amplitude z = ωx + ip, held in the frame that rotates with it. Times in a
block are counted in half steps: kicks fall on the odd ones, and outputs on the even ones.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ellipsim.algebra import Array
from ellipsim.engine.numpy_backend import aligned_zeros
from ellipsim.models.motion import Modes

BLOCK = 160
"""Steps between updates of the modes."""

_TILE = 128
"""Trajectories whose modes are updated at a time."""

_GROUP = 16
"""Steps whose response to all earlier groups is found in one matrix product."""


@dataclass(frozen=True)
class _Matrices:
    """The linear maps of one block, which act on its history: the free motion, then the kicks."""

    compress: Array
    """[rank, mode], complex: from the amplitudes to the coefficients of the free motion."""
    readout: Array
    """[half step, channel, history]: from the history to y and, in a second channel, ẏ."""
    gather: Array
    """[kick, rank]: from the kicks to the coefficients of their lasting effect."""
    spread: Array
    """[rank, mode], complex: from those coefficients to the change of the amplitudes."""


def _low_rank(matrix: Array) -> tuple[Array, Array]:
    """Return a real and a complex factor whose product is ``matrix``, to rounding."""
    left, values, right = np.linalg.svd(matrix.view(float), full_matrices=False)
    rank = int(np.sum(values > 1e-14 * values[0]))
    return left[:, :rank] * values[:rank], np.ascontiguousarray(right[:rank]).view(complex)


@lru_cache(maxsize=4)
def _matrices(modes: Modes, dt: float, channels: int) -> _Matrices:
    omega, c = modes.frequencies, modes.couplings
    phases = np.exp(0.5j * dt * np.outer(np.arange(2 * BLOCK + 1), omega))[:, None]
    # As real vectors, these dotted with z give y and ẏ, and these are what an impulse and a
    # displacement along c add to z.
    reads = (phases * np.array([c / omega, 1j * c])[:channels]).reshape(-1, len(c))
    writes = (phases[1::2] * np.array([1j * c, omega * c])[:channels]).reshape(-1, len(c))
    free, compress = _low_rank(reads)
    gather, spread = _low_rank(writes)
    earlier = np.arange(2 * BLOCK + 1)[:, None] > np.arange(1, 2 * BLOCK, 2)
    response = reads.view(float) @ writes.view(float).T * np.kron(earlier, np.ones([channels] * 2))
    readout = np.hstack([free, response]).reshape(2 * BLOCK + 1, channels, -1)
    return _Matrices(compress, readout, gather, spread)


class BlockedModes:
    """The modes of a batch. One channel carries y and impulses; a second, ẏ and displacements."""

    def __init__(self, modes: Modes, amplitudes: Array, dt: float, channels: int) -> None:
        self._frequencies, self._dt, self._channels = modes.frequencies, dt, channels
        self._matrices = _matrices(modes, dt, channels)
        self._rank = len(self._matrices.compress)
        width = amplitudes.shape[-1]
        self._amplitudes = amplitudes.reshape(-1, width).T.copy()
        self._history = aligned_zeros(self._rank + channels * BLOCK, width)
        self._value = aligned_zeros(channels, width)
        self._block, self._step = -1, 0
        self._plan = [self._plan_step(step) for step in range(BLOCK)]
        self._next_block()

    def _row(self, step: int) -> int:
        return self._rank + self._channels * step

    def _plan_step(self, step: int) -> tuple[Array, Array, Array]:
        """Return weights on the rows of this step's group, those rows, and the step's own row.

        Until a step's kick overwrites its row, the row holds the effect of all earlier groups.
        """
        first, own = self._row(step - step % _GROUP), self._row(step)
        weights = self._matrices.readout[2 * step + 1, :, first:own]
        weights = np.hstack([weights, np.eye(self._channels)])
        end = own + self._channels
        return weights, self._history[first:end], self._history[own:end]

    def _rotated(self, matrix: Array) -> Array:
        """Return a complex matrix over modes as a real one, in the frame of this block."""
        phase = np.exp(1j * self._frequencies * (self._block * BLOCK * self._dt))
        return (matrix * phase).view(float)

    def _pending(self) -> tuple[Array, Array]:
        """Return the factors [trajectory, rank] and [rank, mode] of what the kicks add to z."""
        kicks = self._history[self._rank : self._row(self._step)]
        coefficients = kicks.T @ self._matrices.gather[: len(kicks)]
        return coefficients, self._rotated(self._matrices.spread)

    def _next_block(self) -> None:
        """Update the amplitudes and read the free motion off them, while each tile is in cache."""
        coefficients, spread = self._pending()
        self._block, self._step = self._block + 1, 0
        compress = self._rotated(self._matrices.compress)
        for start in range(0, len(self._amplitudes), _TILE):
            tile = slice(start, start + _TILE)
            self._amplitudes[tile] += coefficients[tile] @ spread
            np.matmul(compress, self._amplitudes[tile].T, out=self._history[: self._rank, tile])

    def next_kick(self) -> tuple[Array, Array]:
        """Return y in the middle of the next step, and the block to which its kick must go."""
        if self._step == BLOCK:
            self._next_block()
        step = self._step
        if step % _GROUP == 0:
            first, end = self._row(step), self._row(step + _GROUP)
            weights = self._matrices.readout[2 * step + 1 : 2 * (step + _GROUP) : 2, :, :first]
            weights = weights.reshape(end - first, first)
            np.matmul(weights, self._history[:first], out=self._history[first:end])
        weights, rows, own = self._plan[step]
        self._step += 1
        return np.dot(weights, rows, out=self._value), own

    def now(self) -> Array:
        """Return y at the end of the last step."""
        end = self._row(self._step)
        weights = self._matrices.readout[2 * self._step, :, :end]
        return np.dot(weights, self._history[:end], out=self._value)

    def amplitudes(self) -> Array:
        """Return the real and imaginary parts of each z in the rotating frame, after all kicks."""
        return (self._amplitudes + np.matmul(*self._pending())).T

    def energy(self) -> Array:
        """Return the energy of the modes at the end of the last step."""
        amplitudes = self.amplitudes()
        return 0.5 * np.einsum("an,an->n", amplitudes, amplitudes)


class NoModes:
    """Stands in for the modes of a model that has none."""

    def __init__(self, width: int) -> None:
        self._nothing = np.empty((0, width))

    def next_kick(self) -> tuple[Array, Array]:
        return self._nothing, self._nothing

    def now(self) -> Array:
        return self._nothing

    def energy(self) -> float:
        return 0.0
