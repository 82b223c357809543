"""A batch of trajectories as a task sees it: its random numbers, and its sums by group."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ellipsim.algebra import Array

StepCallback = Callable[[int], None]
"""Takes, several times a second, the number of steps since its last call; it may raise."""

CHUNK = 32
"""Frames that are collected before they are added to the sums."""


@dataclass(frozen=True)
class Batch:
    """Some trajectories, split into consecutive groups whose sums are kept apart."""

    rng: np.random.Generator
    counts: Array
    on_steps: StepCallback

    @property
    def size(self) -> int:
        """Return the number of trajectories."""
        return int(self.counts.sum())

    @cached_property
    def groups(self) -> list[slice]:
        """Return the trajectories of each group."""
        ends = np.cumsum(self.counts).tolist()
        return [slice(end - n, end) for end, n in zip(ends, self.counts.tolist(), strict=True)]

    def sum(self, values: Array) -> Array:
        """Return the sum over the last axis in each group, with the groups first."""
        return np.array([values[..., group].sum(axis=-1) for group in self.groups])

    def products(self, left: Array, right: Array) -> Array:
        """Return Σ left[a, n] right[b, n] over the trajectories n of each group: [group, a, b]."""
        if not np.ptp(self.counts):  # one call then does for all
            left, right = (part.reshape(len(part), len(self.counts), -1) for part in (left, right))
            return left.swapaxes(0, 1) @ right.transpose(1, 2, 0)
        return np.array([left[:, group] @ right[:, group].T for group in self.groups])
