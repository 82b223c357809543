"""Correlation sums over many time origins, streamed through Fourier transforms.

The series is cut into blocks at least as long as the largest lag, so that an origin reaches only
its own block and the next. Memory holds two blocks whatever the span, and the cost of a frame
grows only as the logarithm of the number of lags. The transforms are in single precision, of the
series less its mean; that leaves 1e-7 of the variance, far below any noise.
"""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from ellipsim.algebra import Array

_TILE = 128
"""Trajectories that are transformed at a time."""


def block_length(lags: int) -> int:
    """Return a number of frames that covers the lags and that transforms quickly."""
    least = max(lags, 64)
    return min(odd * 2 ** (-(-least // odd) - 1).bit_length() for odd in (1, 3, 5, 25))


class TimeAverage:
    """Accumulates Σ σi(τ) σj(τ + t) over the origins τ and over each group of trajectories."""

    def __init__(self, lags: int, origins: int, groups: list[slice], components: int = 3) -> None:
        self._lags, self._origins, self._length = lags, origins, block_length(lags)
        self._counts = np.array([group.stop - group.start for group in groups])
        self._tiles = [_Tile(*tile, components, self._length) for tile in _tiles(self._counts)]
        self._padded = np.zeros(
            (2 * self._length, components, max(t.width for t in self._tiles)), np.float32
        )
        self._scratch = np.empty(
            (self._length + 1, 2 * components, self._padded.shape[2]), np.complex64
        )
        self._frames, self._offset = 0, np.zeros((components, 1))
        self._change = np.zeros((len(groups), lags + 1, components))
        """How Σ σ(τ + t) over the origins, less the offset, changes from each lag to the next."""

    def add(self, frames: Array) -> None:
        """Take the next block of σ[frame, component, trajectory]; only the last may be short."""
        if not self._frames:
            self._offset = frames[0].mean(axis=-1, keepdims=True)
        origins = min(max(self._origins - self._frames, 0), len(frames))
        totals = np.zeros((len(self._counts), *frames.shape[:2]))
        for tile in self._tiles:
            block = frames[..., tile.trajectories]
            late = self._transform(block)
            totals[tile.groups] = tile.sums(self._padded[: len(block), :, : tile.width])
            own = late if origins == len(frames) else self._transform(block[:origins])
            tile.add(own, late, self._scratch[..., : tile.width])
        self._add_totals(totals, origins)
        self._frames += len(frames)

    def _transform(self, block: Array) -> Array:
        """Return the spectrum of a block, less the offset, padded to twice its length."""
        from scipy.fft import rfft

        padded = self._padded[..., : block.shape[2]]
        np.subtract(block, self._offset, out=padded[: len(block)], casting="same_kind")
        padded[len(block) : self._length] = 0
        return np.asarray(rfft(padded, axis=0))

    def _add_totals(self, totals: Array, origins: int) -> None:
        """From one lag to the next, a frame leaves the window and another enters."""
        index = self._frames + np.arange(totals.shape[1])
        leaving = index < self._lags
        self._change[:, 0] += totals[:, :origins].sum(axis=1)
        self._change[:, index[leaving] + 1] -= totals[:, leaving]
        self._change[:, index[origins:] - self._origins + 1] += totals[:, origins:]

    def sums(self) -> Array:
        """Return the mean over origins, as [group, lag, i, j]. K_00 is left at zero."""
        moved, offset = np.cumsum(self._change, axis=1) / self._origins, self._offset[:, 0]
        late = moved + self._counts[:, None, None] * offset
        sums = np.zeros((*late.shape[:2], len(offset) + 1, len(offset) + 1))
        for tile in self._tiles:
            sums[tile.groups, :, 1:, 1:] = tile.products()[:, : self._lags + 1] / self._origins
        sums[..., 0, 1:], sums[..., 1:, 0] = late, late[:, :1]
        sums[..., 1:, 1:] += late[:, :1, :, None] * offset + offset[:, None] * moved[..., None, :]
        return sums


def _tiles(counts: Array) -> Iterator[tuple[slice, slice]]:
    """Yield the groups and the trajectories of runs of equal groups that fit in cache."""
    group = trajectory = 0
    for size, run in groupby(counts.tolist()):
        end = group + len(list(run))
        while size and group < end:
            taken = min(end - group, max(1, _TILE // size))
            yield slice(group, group + taken), slice(trajectory, trajectory + taken * size)
            group, trajectory = group + taken, trajectory + taken * size
        group = end


class _Tile:
    """The cross spectra of some groups of one size."""

    def __init__(self, groups: slice, trajectories: slice, components: int, length: int) -> None:
        self.groups, self.trajectories = groups, trajectories
        self.width, self._count = trajectories.stop - trajectories.start, groups.stop - groups.start
        self._previous = np.zeros((length + 1, components, self.width), np.complex64)
        self._spectra = np.zeros((length + 1, self._count, 2 * components, components))

    def sums(self, block: Array) -> Array:
        """Return the sum over each group, as [group, frame, component]."""
        rows = block.reshape(-1, self.width // self._count)
        totals = rows @ np.ones(rows.shape[1], np.float32)
        return totals.reshape(*block.shape[:2], self._count).transpose(2, 0, 1)

    def add(self, own: Array, late: Array, early: Array) -> None:
        """Correlate the origins of this block and the last with this block's frames.

        Moving a block one block into the past multiplies its spectrum by (−1)ᵏ. As real vectors,
        a and ia dotted with b give the two parts of a* b, by a quicker product than a complex one.
        """
        components = own.shape[1]
        np.add(own[::2], self._previous[::2], out=early[::2, :components])
        np.subtract(own[1::2], self._previous[1::2], out=early[1::2, :components])
        np.multiply(early[:, :components], 1j, out=early[:, components:])
        left, right = (
            part.view(np.float32).reshape(*part.shape[:2], self._count, -1)
            for part in (early, late)
        )
        self._spectra += left.swapaxes(1, 2) @ right.transpose(0, 2, 3, 1)
        self._previous[:] = own

    def products(self) -> Array:
        """Return the sums of products, as [group, lag, i, j]."""
        real, imaginary = np.split(self._spectra, 2, axis=2)
        return np.fft.irfft(real + 1j * imaginary, axis=0).swapaxes(0, 1)
