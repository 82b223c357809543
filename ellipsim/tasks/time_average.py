"""Correlation sums over many time origins, streamed through Fourier transforms.

The series is cut into blocks at least as long as the largest lag, so that an origin reaches only
its own block and the next. Memory holds two blocks whatever the span, and the cost of a frame
grows only as the logarithm of the number of lags.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from ellipsim.algebra import Array


def block_length(lags: int) -> int:
    """Return a number of frames that covers the lags and that transforms quickly."""
    least = max(lags, 64)
    return min(odd * 2 ** (-(-least // odd) - 1).bit_length() for odd in (1, 3, 5, 25))


def in_blocks(chunks: Iterable[Array], length: int) -> Iterator[Array]:
    """Yield chunks of frames again, in blocks of one length but for the last."""
    block, filled = None, 0
    for frames in chunks:
        block = np.empty((length, *frames.shape[1:]), frames.dtype) if block is None else block
        while len(frames):
            taken = min(length - filled, len(frames))
            block[filled : filled + taken], frames = frames[:taken], frames[taken:]
            if not (filled := (filled + taken) % length):
                yield block
    if block is not None and filled:
        yield block[:filled]


class TimeAverage:
    """Accumulates Σ σi(τ) σj(τ + t) over the origins τ and over each group of trajectories."""

    def __init__(self, lags: int, origins: int, groups: list[slice], components: int = 3) -> None:
        self._lags, self._origins, self._groups = lags, origins, groups
        self._length = block_length(lags)
        self._remaining = origins
        self._spectra = np.zeros(
            (len(groups), self._length + 1, components + 1, components + 1), complex
        )
        self._previous = [
            np.zeros((self._length + 1, components, g.stop - g.start), complex) for g in groups
        ]
        self._previous_window = np.zeros(self._length + 1, complex)
        widest = max(group.stop - group.start for group in groups)
        self._padded = np.zeros((2 * self._length, components * widest))

    def _transform(self, block: Array) -> Array:
        """Return the spectrum of a padded block. NumPy vectorizes only if it need not pad."""
        padded = self._padded[:, : block[0].size]
        padded[: len(block)] = block.reshape(len(block), block[0].size)
        padded[len(block) : self._length] = 0
        return np.fft.rfft(padded, axis=0).reshape(self._length + 1, *block.shape[1:])

    def add(self, frames: Array) -> None:
        """Take the next block of σ[frame, component, trajectory]; only the last may be short."""
        origins = min(self._remaining, len(frames))
        self._remaining -= origins
        is_origin = np.arange(len(frames)) < origins
        own_window = np.fft.rfft(is_origin, 2 * self._length)
        window = _joined(self._previous_window, own_window)
        self._previous_window = own_window
        for g, group in enumerate(self._groups):
            block = frames[:, :, group]
            late = self._transform(block)
            own = late if is_origin.all() else self._transform(block * is_origin[:, None, None])
            early, self._previous[g] = _joined(self._previous[g], own), own
            self._spectra[g, :, 1:, 1:] += early @ late.swapaxes(1, 2)
            self._spectra[g, :, 0, 1:] += window[:, None] * _sum_of_rows(late)
            self._spectra[g, 0, 1:, 0] += 2 * self._length * own[0].sum(axis=1)

    def sums(self) -> Array:
        """Return the mean over origins, as [group, lag, i, j]. K_00 is left at zero."""
        sums = np.fft.irfft(self._spectra, axis=1)
        return sums[:, : self._lags + 1] / self._origins


def _joined(previous: Array, own: Array) -> Array:
    """Return the conjugate spectrum of two successive blocks, in the memory of the first.

    Moving a block one block into the past multiplies its spectrum by (−1)ᵏ.
    """
    np.add(own[::2], previous[::2], out=previous[::2])
    np.subtract(own[1::2], previous[1::2], out=previous[1::2])
    return np.conjugate(previous, out=previous)


def _sum_of_rows(values: Array) -> Array:
    """Return the sum over the last axis, as a matrix product, which is faster for short rows."""
    rows = values.reshape(len(values) * values.shape[1], values.shape[-1])
    return (rows @ np.ones(values.shape[-1], complex)).reshape(values.shape[:2])
