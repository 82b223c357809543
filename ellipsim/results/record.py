"""Everything that a result file holds, in memory."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from ellipsim.algebra import Array
from ellipsim.exact.references import References
from ellipsim.results.config import Config
from ellipsim.results.statistics import Estimate, Sums

BatchKey = tuple[int, int]
"""The seed and the index of a batch, which fix its random numbers."""

POPULATIONS = {
    "electronic": ("donor", "acceptor"),
    "side": ("donor", "acceptor"),
    "nuclear": ("reactant", "product"),
}
"""The sums by which each flux is divided, for the forward and for the backward rate."""


@dataclass(frozen=True)
class EnergyChange:
    """The change of a trajectory's energy from its start to its end, in kT."""

    mean: float
    rms: float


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
        kept = {key: total for key, total in sums.totals.items() if key == name}
        return FinishedBatches(self.sizes, Sums(sums.counts, kept))

    def total(self) -> Sums | None:
        """Return the sums over all batches, if there are any."""
        parts = [self.folded, *(self.loose[key] for key in sorted(self.loose))]
        return reduce(add, filter(None, parts)) if self.sizes else None


@dataclass
class Record:
    """A calculation and the batches of it that are done."""

    config: Config
    deck: str
    references: References
    plans: dict[int, Plan]
    """By seed. There are several only after a merge of independent runs."""
    finished: FinishedBatches = field(default_factory=FinishedBatches)
    shard: int | None = None
    sweep: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    backends: list[str] = field(default_factory=list)
    cpu_seconds: float = 0.0
    file: str = ""

    @property
    def task(self) -> str:
        return self.config.task

    @property
    def method(self) -> str:
        return self.config.method

    @property
    def exact(self) -> bool:
        """Whether the errors are a remaining change, as there is no noise."""
        return self.method == "heom"

    @property
    def seed(self) -> int:
        return min(self.plans)

    @property
    def trajectories(self) -> int:
        return 0 if self.exact else sum(self.finished.sizes.values())

    @property
    def time(self) -> Array:
        return self.config.time

    @property
    def complete(self) -> bool:
        return next(self.missing(), None) is None

    @property
    def sums(self) -> Sums:
        """Return the sums over all trajectories, of which there must be some."""
        total = self.finished.total()
        assert total is not None
        return total

    def missing(self) -> Iterator[BatchKey]:
        """Yield the batches that this record should have and does not."""
        for seed, plan in self.plans.items():
            for index in plan.indices(self.shard):
                if self.finished.sizes.get((seed, index), 0) < plan.size(index):
                    yield seed, index

    def energy_drift(self) -> EnergyChange | None:
        """Return the change of a trajectory's energy in kT, if the dynamics has no noise."""
        sums = self.finished.total()
        if not sums or "energy_change" not in sums.totals:
            return None
        mean, square = sums.totals["energy_change"].sum(axis=0) / sums.size
        return EnergyChange(float(mean), float(np.sqrt(square)))

    def band(self, estimate: Estimate) -> Array:
        """Return the half-width of an estimate's 95% confidence interval."""
        return estimate.error * (1 if self.exact else estimate.threshold(0.05))

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Return the names of the task's estimates, and their shapes at one time."""
        if self.task == "rate":
            return {f"k_{name}": () for name in self.config.estimators}
        return {"K": (4, 4)} if self.task == "correlation" else {"sigma": (4,)}

    def element(self, i: int, j: int) -> Estimate:
        """Return K_ij(t), or for a relaxation ⟨σ_j(t)⟩."""
        if self.task == "correlation":
            return dataset_estimate(self.sums, "K").map(lambda k: k[..., i, j])
        return dataset_estimate(self.sums, "sigma").map(lambda sigma: sigma[..., j])

    def estimates(self) -> dict[str, Estimate]:
        """Return the task's estimates, which are NaN until a batch is done."""
        if sums := self.finished.total():
            return {name: dataset_estimate(sums, name) for name in self.shapes()}
        blanks = {
            n: np.full((len(self.time), *shape), np.nan) for n, shape in self.shapes().items()
        }
        return {name: Estimate(blank, blank[None]) for name, blank in blanks.items()}


def dataset_estimate(sums: Sums, name: str) -> Estimate:
    """Return the estimate of a dataset at the root of the result file."""
    if (flux := name.removeprefix("k_")) in POPULATIONS:
        return sums.estimate(lambda means: means[flux] / means[POPULATIONS[flux][0]][:, None])
    return sums.estimate(lambda means: means[name])
