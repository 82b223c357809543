"""Correlation sums over many time origins, streamed through Fourier transforms.

The series is cut into blocks at least as long as the largest lag, so that an origin reaches only
its own block and the next. Memory holds two blocks whatever the span, and the cost of a frame
grows only as the logarithm of the number of lags.
"""

import numpy as np

from ellipsim.algebra import Array


def block_length(lags: int) -> int:
    """Return a number of frames that covers the lags and that transforms quickly."""
    least = max(lags, 64)
    return min(odd * 2 ** (-(-least // odd) - 1).bit_length() for odd in (1, 3, 5, 25))


class TimeAverage:
    """Accumulates Σ σi(τ) σj(τ + t) over the origins τ and over each group of trajectories."""

    def __init__(self, lags: int, origins: int, groups: list[slice]) -> None:
        self._lags, self._origins, self._groups = lags, origins, groups
        self._length = block_length(lags)
        self._remaining = origins
        self._spectra = np.zeros((len(groups), self._length + 1, 4, 4), complex)
        # Multiplying a spectrum by this moves its block one block into the past.
        self._delay = (-1.0) ** np.arange(self._length + 1)
        self._previous: list[Array | float] = [0.0] * len(groups)
        self._previous_window: Array | float = 0.0

    def _transform(self, frames: Array) -> Array:
        return np.fft.rfft(frames, 2 * self._length, axis=0)

    def add(self, frames: Array) -> None:
        """Take the next block of σ[frame, component, trajectory]; only the last may be short."""
        origins = min(self._remaining, len(frames))
        self._remaining -= origins
        own_window = self._transform(np.arange(len(frames)) < origins).conj()
        window = own_window + self._previous_window
        self._previous_window = own_window * self._delay
        for g, group in enumerate(self._groups):
            block = frames[:, :, group]
            late = self._transform(block)
            if origins < len(frames):
                own = self._transform(block * (np.arange(len(frames)) < origins)[:, None, None])
            else:
                own = late
            own = own.conj()
            early = own + self._previous[g]
            self._previous[g] = own * self._delay[:, None, None]
            self._spectra[g, :, 1:, 1:] += early @ late.swapaxes(1, 2)
            self._spectra[g, :, 0, 1:] += window[:, None] * late.sum(axis=2)
            self._spectra[g, 0, 1:, 0] += 2 * self._length * own[0].sum(axis=1)

    def sums(self) -> Array:
        """Return the mean over origins, as [group, lag, i, j]. K_00 is left at zero."""
        sums = np.fft.irfft(self._spectra, axis=1)
        return sums[:, : self._lags + 1] / self._origins
