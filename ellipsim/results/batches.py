"""How trajectories are cut into batches, and which of those are done."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import reduce
from operator import add

from ellipsim.results.statistics import Sums

BatchKey = tuple[int, int]
"""The seed and the index of a batch, which fix its random numbers."""


@dataclass(frozen=True)
class Plan:
    """How the trajectories of one seed are cut into batches, and the batches into shards."""

    trajectories: int
    batch: int
    shards: int = 1
    offset: int = 0
    """The shard that has batch 0. It differs between the points of a sweep, to spread them."""

    def indices(self, shard: int | None = None) -> range:
        """Return the batches of one shard, or all of them."""
        every = range(-(-self.trajectories // self.batch))
        return every if shard is None else every[(shard - self.offset) % self.shards :: self.shards]

    def size(self, index: int) -> int:
        """Return the number of trajectories in a batch; only the last may be short."""
        return min(self.batch, self.trajectories - index * self.batch)


@dataclass
class FinishedBatches:
    """The batches that are done, each counted once.

    Most are folded into one sum. One is kept loose while it may yet be withdrawn: a short last
    batch, which a longer run replaces, or one that finished ahead of its turn.
    """

    sizes: dict[BatchKey, int] = field(default_factory=dict)
    folded: Sums | None = None
    loose: dict[BatchKey, Sums] = field(default_factory=dict)

    def add(self, key: BatchKey, sums: Sums) -> None:
        """Count a batch, loosely."""
        assert key not in self.sizes
        self.sizes[key], self.loose[key] = sums.size, sums

    def fold(self, key: BatchKey) -> None:
        """Move a loose batch into the sum for good."""
        sums = self.loose.pop(key)
        self.folded = self.folded + sums if self.folded else sums

    def withdraw(self, key: BatchKey) -> None:
        """Forget a loose batch."""
        del self.sizes[key], self.loose[key]

    def packed(self, batch: int) -> FinishedBatches:
        """Return a copy in which every loose batch of full size is folded."""
        copy = FinishedBatches(dict(self.sizes), self.folded, dict(self.loose))
        for key in sorted(self.loose):
            if self.sizes[key] == batch:
                copy.fold(key)
        return copy

    def only(self, name: str) -> FinishedBatches:
        """Return a copy that counts the same batches, and keeps at most the sum of this name."""
        if not (sums := self.total()):
            return FinishedBatches()
        return FinishedBatches(self.sizes, sums.only(name))

    def total(self) -> Sums | None:
        """Return the sums over all batches, if there are any."""
        parts = [self.folded, *(self.loose[key] for key in sorted(self.loose))]
        return reduce(add, filter(None, parts)) if self.sizes else None
