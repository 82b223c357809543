"""Discrete modes, touched once a block of steps and not every step.

The modes are linear and the spin sees only y, so within a block y is the free y(t) plus the
response to the block's own kicks. Over so short a time the free y(t) has few degrees of freedom,
however many modes there are, and the matrices that read and update the modes have low rank. The
result is the step-by-step integrator, to rounding.

Each mode is the complex amplitude z = ωx + ip, held in the frame that rotates with it. Times in a
block are counted in half steps: kicks fall on the odd ones, and outputs on the even ones.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ellipsim.algebra import Array
from ellipsim.engine.numpy_backend import aligned_zeros
from ellipsim.models.motion import Modes

LONGEST_BLOCK = 160
"""Steps between updates of the modes."""

_TILE = 256
"""Trajectories whose modes are updated at a time."""

_GROUP = 16
"""Steps whose response to all earlier groups is found in one matrix product."""


class _Banded(NamedTuple):
    """A matrix [rank, mode] whose columns for the slow modes have a lower rank yet."""

    inner: Array
    """[rank, inner rank]"""
    slow: Array
    """[inner rank, slow mode], complex."""
    fast: Array
    """[rank, fast mode], complex."""

    def rotated(self, phases: Array) -> tuple[Array, Array]:
        """Return real matrices for the slow amplitudes, and for the inner rows with the fast."""
        cut = self.slow.shape[1]
        slow, fast = (self.slow * phases[:cut]).view(float), (self.fast * phases[cut:]).view(float)
        return slow, np.hstack([self.inner, fast])


@dataclass(frozen=True)
class _Matrices:
    """The linear maps of one block, which act on its history: the free motion, then the kicks."""

    steps: int
    compress: _Banded
    """From the amplitudes to the coefficients of the free motion."""
    readout: Array
    """[half step, channel, history]: from the history to y and, in a second channel, ẏ."""
    gather: Array
    """[kick, rank]: from the kicks to the coefficients of their lasting effect."""
    spread: _Banded
    """From those coefficients to the change of the amplitudes."""


def _low_rank(matrix: Array, scale: float) -> tuple[Array, Array]:
    """Return a real and a complex factor whose product is ``matrix``, to 1e-14 of ``scale``."""
    left, values, right = np.linalg.svd(
        np.ascontiguousarray(matrix).view(float), full_matrices=False
    )
    rank = int(np.sum(values > 1e-14 * scale))
    return left[:, :rank], (values[:rank, None] * right[:rank]).view(complex)


def _banded(matrix: Array, cut: int) -> tuple[Array, _Banded]:
    """Return a matrix [time, mode] as a product, with the first ``cut`` modes as the slow ones."""
    scale = float(np.linalg.norm(matrix))
    left, right = _low_rank(matrix, scale)
    return left, _Banded(*_low_rank(right[:, :cut], scale), right[:, cut:])


def _slow_modes(angles: Array) -> int:
    """Return how many modes are best counted as slow, given the rising angles of one block."""
    ranks, count = 8 + angles / 2 + 2 * np.sqrt(angles), np.arange(1, len(angles) + 1)
    whole = min(ranks[-1], float((ranks + 2 * count[::-1]).min()))
    saved = 2 * count * (whole - ranks) - whole * ranks
    return int(saved.argmax()) + 1 if saved.max() > 0 else 0


@lru_cache(maxsize=4)
def _matrices(modes: Modes, dt: float, channels: int) -> _Matrices:
    order = np.argsort(modes.frequencies)
    omega, c = modes.frequencies[order], modes.couplings[order]
    # Updates cost as modes/steps, and the kicks within a block as channels² × steps.
    steps = min(_GROUP * (1 + round(0.4 * len(c) ** 0.5 / channels)), LONGEST_BLOCK)
    phases = np.exp(0.5j * dt * np.outer(np.arange(2 * steps + 1), omega))[:, None]
    # As real vectors, these dotted with z give y and ẏ, and these are what an impulse and a
    # displacement along c add to z.
    reads = (phases * np.array([c / omega, 1j * c])[:channels]).reshape(-1, len(c))
    writes = (phases[1::2] * np.array([1j * c, omega * c])[:channels]).reshape(-1, len(c))
    cut = _slow_modes(omega * steps * abs(dt))
    (free, compress), (gather, spread) = _banded(reads, cut), _banded(writes, cut)
    earlier = np.arange(2 * steps + 1)[:, None] > np.arange(1, 2 * steps, 2)
    response = reads.view(float) @ writes.view(float).T * np.kron(earlier, np.ones([channels] * 2))
    readout = np.hstack([free, response]).reshape(2 * steps + 1, channels, -1)
    return _Matrices(steps, compress, readout, gather, spread)


class BlockedModes:
    """The modes of a batch. One channel carries y and impulses; a second, ẏ and displacements."""

    def __init__(self, modes: Modes, amplitudes: Array, dt: float, channels: int) -> None:
        self._order = np.argsort(modes.frequencies)
        self._frequencies, self._dt, self._channels = modes.frequencies[self._order], dt, channels
        self._matrices = _matrices(modes, dt, channels)
        self._rank, self._steps = len(self._matrices.compress.inner), self._matrices.steps
        width = amplitudes.shape[-1]
        self._tiles = [slice(start, start + _TILE) for start in range(0, width, _TILE)]
        self._amplitudes = [
            np.ascontiguousarray(amplitudes[self._order, :, tile]).reshape(2 * len(amplitudes), -1)
            for tile in self._tiles
        ]
        self._history = aligned_zeros(self._rank + channels * self._steps, width)
        self._value = aligned_zeros(channels, width)
        self._block, self._step = -1, 0
        self._plan = [self._plan_step(step) for step in range(self._steps)]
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

    def _rotated(self, matrix: _Banded, block: int) -> tuple[Array, Array]:
        """Return a matrix over modes in the frame of a block."""
        return matrix.rotated(np.exp(1j * self._frequencies * (block * self._steps * self._dt)))

    def _kicked(self, tiles: Iterable[Array]) -> Iterator[tuple[slice, Array]]:
        """Add the effect of the block's kicks to each tile of amplitudes, and yield it."""
        from scipy.linalg.blas import dgemm

        slow, rest = self._rotated(self._matrices.spread, self._block)
        kicks = self._history[self._rank : self._row(self._step)]
        gather, (inner, cut) = self._matrices.gather[: len(kicks)].T, slow.shape
        for tile, amplitudes in zip(self._tiles, tiles, strict=True):
            if len(kicks):
                change = rest.T @ (gather @ kicks[:, tile])
                amplitudes[cut:] += change[inner:]
                if inner:  # which adds in place, as NumPy's product cannot
                    dgemm(1.0, change[:inner].T, slow.T, 1.0, amplitudes[:cut].T, 0, 1, True)
            yield tile, amplitudes

    def _next_block(self) -> None:
        """Update the amplitudes and read the free motion off them, while each tile is in cache."""
        slow, rest = self._rotated(self._matrices.compress, self._block + 1)
        for tile, amplitudes in self._kicked(self._amplitudes):
            cut = slow.shape[1]
            reduced = np.concatenate([slow @ amplitudes[:cut], amplitudes[cut:]])
            np.matmul(rest, reduced, out=self._history[: self._rank, tile])
        self._block, self._step = self._block + 1, 0

    def next_kick(self) -> tuple[Array, Array]:
        """Return y in the middle of the next step, and the block to which its kick must go."""
        if self._step == self._steps:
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
        ordered = np.hstack([z for _, z in self._kicked(map(np.copy, self._amplitudes))])
        width = ordered.shape[1]
        return ordered.reshape(-1, 2, width)[np.argsort(self._order)].reshape(-1, width)

    def energy(self) -> Array:
        """Return the energy of the modes at the end of the last step."""
        tiles = self._kicked(map(np.copy, self._amplitudes))
        return np.hstack([np.einsum("an,an->n", z, z) / 2 for _, z in tiles])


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
