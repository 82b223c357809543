"""Normal random numbers for the continuum baths, the same ones on every back end."""

from typing import Any

import numpy as np

from ellipsim.algebra import Array
from ellipsim.engine.backends import kernel
from ellipsim.engine.numpy_backend import aligned_zeros

_DRIFTS = 8
"""How many drifts' worth is made at once. Even, as the numbers come in pairs."""


def box_muller(pair: Any) -> None:
    """Turn two uniform numbers in [0, 1) into two independent standard normal ones, in place.

    Unlike a ziggurat this has no branches, so vector instructions make it the faster of the two.
    """
    radius = np.sqrt(-2 * np.log(1 - pair[0]))
    tangent = np.tan(np.pi * (pair[1] - 0.5))
    scale = 2 * radius / (1 + tangent * tangent)
    pair[:] = [scale - radius, scale * tangent]


class Noise:
    """An endless supply of blocks [row, trajectory] of standard normal numbers."""

    def __init__(self, backend: str, rng: np.random.Generator, rows: int, width: int) -> None:
        self._rng = rng
        store = aligned_zeros(_DRIFTS, rows, width)
        self._blocks, self._pairs = list(store), store.reshape(2, store.size // 2)
        self._transform = kernel(backend, box_muller, [2], store.size // 2) if rows else None
        self._taken = 0

    def take(self) -> Array:
        """Return the next block, which is valid until the following call."""
        index = self._taken % _DRIFTS
        if index == 0 and self._transform:
            self._rng.random(out=self._pairs)
            self._transform(self._pairs)
        self._taken += 1
        return self._blocks[index]
