"""The auxiliary matrices that a truncation keeps, and the ladder operators between them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ellipsim.algebra import Array

_SLACK = 1e-9


class TooLarge(Exception):
    """A truncation has more auxiliary matrices than were allowed."""


@dataclass(frozen=True)
class Limits:
    """Occupations n[index] are kept if n ≤ caps and, for each budget, costs[budget]·n ≤ 1."""

    caps: Array
    costs: Array


class Lattice:
    """The occupations n[matrix, index] within given limits. The first row, of zeros, is ρ."""

    def __init__(self, limits: Limits, most: float) -> None:
        left = np.ones((1, len(limits.costs)))
        parents, levels = [], []
        for cap, cost in zip(limits.caps, limits.costs.T, strict=True):
            room = ((left + _SLACK)[:, cost > 0] / cost[cost > 0]).min(axis=1, initial=cap)
            counts = room.astype(int) + 1
            if counts.sum() > most:
                raise TooLarge
            parents.append(np.repeat(np.arange(len(counts)), counts))
            levels.append(np.arange(counts.sum()) - (np.cumsum(counts) - counts)[parents[-1]])
            left = left[parents[-1]] - np.outer(levels[-1], cost)
        self.occupations = np.empty((len(left), len(levels)), np.int16)
        rows = np.arange(len(left))
        for index in reversed(range(len(levels))):
            self.occupations[:, index], rows = levels[index][rows], parents[index][rows]

    def __len__(self) -> int:
        return len(self.occupations)

    @cached_property
    def _keys(self) -> tuple[Array, Array, Array]:
        """Return a random 64-bit key for each index, their sums by matrix, and the sums' order."""
        steps = np.random.default_rng(0).integers(2**64, size=self.occupations.shape[1], dtype="u8")
        keys = np.zeros(len(self), "u8")
        for step, column in zip(steps, self.occupations.T, strict=True):
            keys += step * column.astype("u8")
        return steps, keys, np.argsort(keys)

    def lowering(self, index: int) -> Any:
        """Return the sparse a, with (a x)[n] = √(n + 1) x[n + 1] along one index."""
        from scipy import sparse

        steps, keys, order = self._keys
        upper = np.flatnonzero(self.occupations[:, index])
        lower = order[np.searchsorted(keys, keys[upper] - steps[index], sorter=order)]
        values = np.sqrt(self.occupations[upper, index], dtype=float)
        return sparse.csr_array((values, (lower, upper)), shape=(len(self), len(self)))

    def coherent_state(self, amplitudes: Array) -> Array:
        """Return Π αⁿ/√n! for each matrix: the bath displaced by α[index]."""
        state = np.ones(len(self))
        for alpha, column in zip(amplitudes, self.occupations.T, strict=True):
            state *= np.cumprod([1, *alpha / np.sqrt(np.arange(1, column.max() + 1))])[column]
        return state
