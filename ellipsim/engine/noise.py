"""Normal random numbers for the continuum baths, the same ones on every back end."""

from typing import Any

import numpy as np

from ellipsim.algebra import Array
from ellipsim.engine import uniform
from ellipsim.engine.backends import kernel, looped
from ellipsim.engine.numpy_backend import aligned_zeros

_NUMBERS = 8192
"""About how many are made at once."""


def box_muller(pair: Any) -> None:
    """Turn two uniform numbers in (0, 1) into two independent standard normal ones, in place.

    Unlike a ziggurat this has no branches, so vector instructions make it the faster of the two.
    """
    radius = np.sqrt(-2 * np.log(pair[0]))
    tangent = np.tan(np.pi * (pair[1] - 0.5))
    scale = 2 * radius / (1 + tangent * tangent)
    pair[:] = [scale - radius, scale * tangent]


class Noise:
    """An endless supply of blocks [row, trajectory] of standard normal numbers."""

    def __init__(self, backend: str, rng: np.random.Generator, rows: int, width: int) -> None:
        store = aligned_zeros(2 * max(1, _NUMBERS // (2 * rows * width or _NUMBERS)), rows, width)
        self._blocks, self._pairs = list(store), store.reshape(2, store.size // 2)
        self._taken, self._rng, self._streams = 0, rng, np.empty((0, 0), np.uint64)
        if rows:
            self._fill = looped(backend, uniform.fill, uniform.ARGUMENTS)
            self._transform = kernel(backend, box_muller, [2], store.size // 2)

    def take(self) -> Array:
        """Return the next block, which is valid until the following call."""
        index = self._taken % len(self._blocks)
        if index == 0 and self._pairs.size:
            if not self._taken:
                self._streams = self._rng.bit_generator.random_raw((4, self._pairs.shape[1]))
            self._fill(self._streams, self._pairs)
            self._transform(self._pairs)
        self._taken += 1
        return self._blocks[index]
