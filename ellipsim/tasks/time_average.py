"""Correlation sums over many time origins, streamed through Fourier transforms.

The series is cut into blocks at least as long as the largest lag, so that an origin reaches only
its own block and the next. Memory holds two blocks whatever the span, and the cost of a frame
grows only as the logarithm of the number of lags. The transforms are in single precision, of the
series less its mean; that leaves 1e-7 of the variance, far below any noise.
"""

import math
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import groupby

import numpy as np

from ellipsim.algebra import Array, Real, Vector
from ellipsim.engine.lanes import TILE
from ellipsim.engine.numpy_backend import aligned_zeros
from ellipsim.engine.step import Observer
from ellipsim.engine.trajectories import Trajectories
from ellipsim.tasks.base import Batch
from ellipsim.tasks.fourier import fourier, radices

_SHORTEST_BLOCK = 128


def block_length(lags: int) -> int:
    """Return a number of frames that covers the lags and that transforms quickly."""
    return math.prod(radices(max(lags, _SHORTEST_BLOCK)))


def time_average(
    trajectories: Trajectories,
    observer: Observer,
    stride: int,
    lags: int,
    origins: int,
    batch: Batch,
) -> Array:
    """Return the mean of a(τ) b(τ + t) over the origins τ, summed as [group, lag, a, b].

    Here a and b are 1 and then what the observer sees.
    """
    offset = trajectories.observe(observer).mean(axis=1)

    def centred(x: list[Real], field: Vector, u: Vector) -> list[Real]:
        return [value - mean for value, mean in zip(observer(x, field, u), offset, strict=True)]

    parts = trajectories.frames_in_parts(
        centred, stride, origins + lags, block_length(lags), batch.on_steps
    )
    sums = streamed_sums(parts, lags, origins, batch.counts, len(offset))
    shift = np.eye(1 + len(offset))
    shift[1:, 0] = offset
    return shift @ sums @ shift.T


def streamed_sums(
    parts: Iterable[tuple[slice, Iterable[Array]]],
    lags: int,
    origins: int,
    counts: Array,
    size: int,
) -> Array:
    """Return such sums from parts of the trajectories, in consecutive groups of these ``counts``.

    Each part has its series as blocks [frame, quantity, trajectory] of ``block_length``.
    """
    group_of = np.repeat(np.arange(len(counts)), counts)
    sums = np.zeros((len(counts), lags + 1, 1 + size, 1 + size))
    spare: dict[int, list[Array]] = {}
    for part, blocks in parts:
        groups = group_of[part]
        lanes = [slice(start, start + TILE) for start in range(0, len(groups), TILE)]
        tiles = [_Tile(lags, origins, groups[own], size, spare) for own in lanes]
        for block in blocks:
            for own, tile in zip(lanes, tiles, strict=True):
                tile.add(block[..., own])
        for tile in tiles:
            sums[tile.groups] += tile.sums()
    return sums


class _Tile:
    """The sums of a few trajectories, given the group of each. Tiles share ``spare`` memory."""

    def __init__(
        self, lags: int, origins: int, group_of: Array, size: int, spare: dict[int, list[Array]]
    ) -> None:
        self._lags, self._origins = lags, origins
        self._fourier, self._blocks = fourier(max(lags, _SHORTEST_BLOCK)), 0
        self.groups, self._counts = np.unique(group_of, return_counts=True)
        self._members = (group_of[:, None] == self.groups).astype(np.float32)
        self._runs, length, width = list(_runs(self._counts)), self._fourier.length, len(group_of)
        spectrum = partial(aligned_zeros, length, 2 * size, width, dtype=np.float32)
        if width not in spare:
            spare[width] = [spectrum(), spectrum()]
        self._previous, self._spare = spectrum(), spare[width]
        self._spectra = np.zeros((length, len(self.groups), 2 * size, 2 * size))
        self._change = np.zeros((lags + 1, size, len(self.groups)))
        """How Σ b(τ + t) over the origins changes from each lag to the next."""

    def add(self, block: Array) -> None:
        """Take the next block; only the last may be short."""
        start, (late, scratch) = self._blocks * self._fourier.length, self._spare
        origins, block = min(max(self._origins - start, 0), len(block)), np.ascontiguousarray(block)
        self._add_totals(block, start, origins)
        self._fourier.forward(block, self._blocks, late, scratch)
        own = late if origins == len(block) else np.zeros_like(late)
        if 0 < origins < len(block):
            self._fourier.forward(block[:origins], self._blocks, own, scratch)
        self._previous += own  # the origins that reach this block's frames
        self._correlate(self._previous, late)
        self._previous, self._spare[0] = own, self._previous
        self._blocks += 1

    def _add_totals(self, block: Array, start: int, origins: int) -> None:
        """From one lag to the next, a frame leaves the window and another enters."""
        total = np.ones(origins, np.float32) @ block.reshape(len(block), -1)[:origins]
        self._change[0] += total.reshape(block.shape[1:]) @ self._members
        if not start:
            self._change[1:] -= block[: self._lags] @ self._members
        if origins < len(block):
            lag = start + origins - self._origins + 1
            self._change[lag : lag + len(block) - origins] += block[origins:] @ self._members

    def _correlate(self, early: Array, late: Array) -> None:
        """Add the products of all rows of two spectra, over the trajectories of each group."""
        for groups, lanes in self._runs:
            shape = (*late.shape[:2], groups.stop - groups.start, -1)
            left, right = early[..., lanes].reshape(shape), late[..., lanes].reshape(shape)
            self._spectra[:, groups] += left.swapaxes(1, 2) @ right.transpose(0, 2, 3, 1)

    def sums(self) -> Array:
        """Return the mean over origins, as [group, lag, i, j]."""
        n = self._change.shape[1]
        conjugated = self._spectra[:, :, :n] - 1j * self._spectra[:, :, n:]
        products = self._fourier.inverse(conjugated[..., :n] + 1j * conjugated[..., n:])
        late = np.cumsum(self._change, axis=0).transpose(2, 0, 1)
        sums = np.empty((*late.shape[:2], n + 1, n + 1))
        sums[..., 0, 0] = self._origins * self._counts[:, None]
        sums[..., 0, 1:], sums[..., 1:, 0] = late, late[:, :1]
        sums[..., 1:, 1:] = products[: self._lags + 1].swapaxes(0, 1)
        return sums / self._origins


def _runs(counts: Array) -> Iterator[tuple[slice, slice]]:
    """Yield the groups and the trajectories of each run of equal groups."""
    group = lane = 0
    for size, run in groupby(counts.tolist()):
        taken = len(list(run))
        yield slice(group, group := group + taken), slice(lane, lane := lane + taken * size)
