"""The Fourier transform in time of a block of frames, for many trajectories at once.

A block of L frames is padded with as many zeros, and its spectrum is taken at the L frequencies
ω = π(k + ½)/L that are not each other's negatives. Each stage of Cooley and Tukey's scheme is one
stack of small matrix products over all trajectories. In single precision that is twice as quick as
scipy.fft, which copies each series and uses short vectors, and it leaves real and imaginary parts
in rows of their own, as the correlation sums need them.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ellipsim.algebra import Array


def radices(least: int) -> list[int]:
    """Return the quickest factors of a length that is ``least`` or a little more.

    The first stage takes real numbers, so it can afford a large one. Beyond the cache, fewer
    passes matter more than fewer operations.
    """
    later: list[int] = []
    while 12 * math.prod(later) < least:
        later.append(3 if len(later) < 3 or 36 * math.prod(later) >= least else 6)
    return [math.ceil(least / math.prod(later)), *later]


class Fourier:
    """The transform of consecutive blocks, with all times counted from the start of the first."""

    def __init__(self, least: int) -> None:
        first, *later = radices(least)
        self.length = first * math.prod(later)
        k, step = np.arange(first), self.length // first
        # The phase of the start of a block comes round after four of them.
        times = self.length * np.arange(4)[:, None] + step * np.arange(first)
        self._first = [self._stage(k[None], t)[..., :first].copy() for t in times]
        self._later = []
        for radix in later:
            k, step = k.reshape(-1, 1) + 2 * k.size * np.arange(radix), step // radix
            self._later.append(self._stage(k, step * np.arange(radix)))
        self._k = k.ravel()

    def _stage(self, k: Array, times: Array) -> Array:
        """Return exp(−iωt) as real matrices [stack, (k, part), (part, t)], given k[stack, k]."""
        angles = np.pi / self.length * (k[..., None] + 0.5) * times
        cos, sin = np.cos(angles), np.sin(angles)
        blocks = np.stack([cos, sin, -sin, cos], axis=2)
        return blocks.reshape(len(k), -1, 2 * len(times)).astype(np.float32)

    def forward(
        self, series: Array, block: int, out: Array, scratch: Array, multiply: Callable[..., Array]
    ) -> None:
        """Transform series[frame, ...] into out[frequency, part, ...], with scratch of its size.

        ``multiply`` does what ``np.matmul`` does.
        """
        if missing := self.length - len(series):
            series = np.concatenate([series, np.zeros((missing, *series.shape[1:]), np.float32)])
        stages = [self._first[block % 4], *self._later]
        for number, stage in enumerate(stages):
            target = out if (len(stages) - number) % 2 else scratch
            rows = series.reshape(len(stage), stage.shape[2], -1)
            series = multiply(stage, rows, target.reshape(*stage.shape[:2], -1))

    def inverse(self, spectrum: Array) -> Array:
        """Return the real series at the times 0 to L, from its complex spectrum[frequency, ...]."""
        whole = np.zeros((*spectrum.shape[1:], 2 * self.length), complex)
        whole[..., self._k] = np.moveaxis(spectrum, 0, -1)
        half_turn = np.exp(0.5j * np.pi / self.length * np.arange(self.length + 1))
        return np.moveaxis(2 * (half_turn * np.fft.ifft(whole)[..., : self.length + 1]).real, -1, 0)


@lru_cache(maxsize=2)
def fourier(least: int) -> Fourier:
    return Fourier(least)
