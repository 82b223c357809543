"""Sums that merge, and the error bar of anything derived from them.

Trajectories are dealt into a fixed number of independent groups. Leaving out one group at a time
(the jackknife) then gives the error of any smooth function of the means, with all correlations
between times and components accounted for.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ellipsim.algebra import Array
from ellipsim.estimates import Estimate, Means

GROUPS = 64


def group_counts(first: int, size: int) -> Array:
    """Return how many of ``size`` trajectories, numbered from ``first``, fall to each group."""
    return size // GROUPS + ((np.arange(GROUPS) - first) % GROUPS < size % GROUPS)


@dataclass(frozen=True)
class Sums:
    """For each group, the number of trajectories and named sums over them: [group, ...]."""

    counts: Array
    totals: Mapping[str, Array]

    def __add__(self, other: Sums) -> Sums:
        totals = {name: total + other.totals[name] for name, total in self.totals.items()}
        return Sums(self.counts + other.counts, totals)

    def __contains__(self, name: str) -> bool:
        return name in self.totals

    def only(self, *names: str) -> Sums:
        """Return the sums of these names alone, as far as there are any."""
        return Sums(self.counts, {key: total for key, total in self.totals.items() if key in names})

    @property
    def size(self) -> int:
        """Return the number of trajectories."""
        return int(self.counts.sum())

    def estimate(self, function: Callable[[Means], Array]) -> Estimate:
        """Return the estimate of a function of the means, which carry one extra leading axis."""
        counts = self.counts[self.counts > 0]
        rest = np.array([self.size, *(self.size - counts)])

        def column(values: Array, like: Array) -> Array:
            return values.reshape(-1, *[1] * (like.ndim - 1))

        with np.errstate(divide="ignore", invalid="ignore"):
            means = {}
            for name, total in self.totals.items():
                whole = total.sum(axis=0, keepdims=True)
                without = np.concatenate([whole, whole - total[self.counts > 0]])
                means[name] = without / column(rest, total)
            values = function(means)
            scale = rest[1:] / np.sqrt(counts * (len(counts) - 1.0) * self.size)
            return Estimate(values[0], (values[0] - values[1:]) * column(scale, values))
