"""Everything that a result file holds, in memory."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ellipsim.algebra import Array
from ellipsim.errors import survived
from ellipsim.estimates import Data, Estimate, Means
from ellipsim.exact.heom.generator import unpacked
from ellipsim.exact.references import References
from ellipsim.exact.solution import Solution
from ellipsim.results.batches import BatchKey, FinishedBatches, Plan
from ellipsim.results.statistics import Sums
from ellipsim.schema.config import Config
from ellipsim.tasks.correlation.control_variates import can_control, controlled
from ellipsim.tasks.correlation.master_curve import MasterCurve, master_curve
from ellipsim.version import __version__


@dataclass(frozen=True)
class EnergyChange:
    """The change of a trajectory's energy from its start to its end, in kT."""

    mean: float
    rms: float


@dataclass(kw_only=True)
class Record(ABC):
    """A calculation, and as much of its result as is done."""

    config: Config
    deck: str
    references: References
    shard: int | None = None
    sweep: dict[str, Any] = field(default_factory=dict)
    """The swept keys, with their values as typed."""
    warnings: list[str] = field(default_factory=list)
    backends: list[str] = field(default_factory=list)
    cpu_seconds: float = 0.0
    begun_by: str = __version__
    """The version whose defaults it keeps."""
    file: str = ""
    is_edited: bool = False
    """Whether another program has written to its file, as to add a note."""
    _master: tuple[int, MasterCurve] | None = field(default=None, init=False, repr=False)
    """The last master curve, with the number of trajectories that it had."""

    @property
    @abstractmethod
    def started(self) -> bool:
        """Whether it holds any numbers yet."""

    @property
    @abstractmethod
    def complete(self) -> bool:
        """Whether all that was asked for is done; for a shard, its share."""

    @property
    @abstractmethod
    def data(self) -> Data:
        """Return what its estimates are derived from. It must have ``started``."""

    @property
    @abstractmethod
    def shard_count(self) -> int:
        """Return the number of shards among which the work was split."""

    @abstractmethod
    def band(self, estimate: Estimate) -> Array:
        """Return the half-width of an estimate's 95% confidence interval."""

    @property
    def seed(self) -> int:
        return 0

    @property
    def trajectories(self) -> int:
        return 0

    def energy_drift(self) -> EnergyChange | None:
        """Return the change of a trajectory's energy, if it has any that should conserve it."""
        return None

    @property
    def task(self) -> str:
        return self.config.task

    @property
    def method(self) -> str:
        return self.config.method

    @property
    def time(self) -> Array:
        return self.config.time

    def datasets(self) -> dict[str, tuple[str, ...]]:
        """Return the names of the task's estimates, each with the names of its axes."""
        if self.task == "rate":
            return {f"k_{name}": ("time",) for name in self.config.estimators}
        if self.config.sites:
            matrix = ("time", "site", "other_site")
            return {"populations": matrix[:2], "rho_real": matrix, "rho_imag": matrix}
        if self.task == "relaxation":
            return {"sigma": ("time", "i")}
        return {"K": ("time", "i", "j")} | (
            {"K33_master": ("time",)} if self.config.memory_interval else {}
        )

    def axes(self) -> dict[str, Array]:
        """Return the values along each axis that a dataset has."""
        known = {"time": self.time, "i": np.arange(4), "j": np.arange(4)}
        known |= dict.fromkeys(["site", "other_site"], np.arange(1, self.config.sites + 1))
        return {name: known[name] for names in self.datasets().values() for name in names}

    def units_of(self, name: str) -> dict[str, str]:
        """Return the attribute ``units`` of a dataset or an axis, if it has one."""
        unit = "fs" if name == "time" else "1/fs" if name.startswith("k_") else ""
        return {"units": unit} if unit and self.config.physical else {}

    def master_curve(self, data: Data | None = None) -> MasterCurve | None:
        """Return K33(t) by the master equation, if the task has it."""
        if not (self.config.memory_interval and (data or self.started)):
            return None
        if data is not None:
            return master_curve(data, self.config, self.references)
        if not self._master or self._master[0] != self.trajectories:
            self._master = self.trajectories, master_curve(self.data, self.config, self.references)
        return self._master[1]

    def estimate(self, name: str, data: Data | None = None) -> Estimate:
        """Return the estimate of a dataset, from all the data or from the given part."""
        if name == "K33_master" and (master := self.master_curve(data)):
            return master.estimate
        data = data or self.data
        if name == "K" and self._is_controlled(data):
            assert isinstance(data, Sums)
            return controlled(data, np.array(self.references.initial))
        return self.plain_estimate(name, data)

    def _is_controlled(self, data: Data) -> bool:
        if not (isinstance(data, Sums) and self.config.run.control_variates):
            return False
        return can_control(data, self.references, self.config.tables["task"]["time_average"])

    def plain_estimate(self, name: str, data: Data | None = None) -> Estimate:
        """Return the same without control variates, under which a check would pass unearned."""
        data = data or self.data
        if name in data:
            return data.only(name).estimate(lambda means: means[name])
        if "rho" in data:
            return data.only("rho").estimate(lambda means: unpacked(means["rho"], name))
        flux = name.removeprefix("k_")
        return data.estimate(lambda means: means[flux] / flux_divisors(flux, means)[0])

    def element(self, i: int, j: int) -> Estimate:
        """Return K_ij(t), or for a relaxation ⟨σ_j(t)⟩. A mean is as it was measured."""
        if self.task == "correlation":
            return (self.estimate if i and j else self.plain_estimate)("K").map(
                lambda k: k[..., i, j]
            )
        return self.estimate("sigma").map(lambda sigma: sigma[..., j])

    def estimates(self) -> dict[str, Estimate]:
        """Return the task's estimates, which are NaN until a batch is done.

        One that cannot be formed is NaN too, with a warning, so that the sums are still saved.
        """
        found = {}
        for name, axes in self.datasets().items():
            blank = np.full([len(self.axes()[axis]) for axis in axes], np.nan)
            found[name] = Estimate(blank, blank[None])
            with survived(f"forming {name}", self.warn):
                found[name] = self.estimate(name) if self.started else found[name]
        return found

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)


@dataclass(kw_only=True)
class TrajectoryRecord(Record):
    """The sums over the batches of trajectories that are done."""

    plans: dict[int, Plan]
    """By seed. There are several only after a merge of independent runs."""
    finished: FinishedBatches = field(default_factory=FinishedBatches)

    @property
    def started(self) -> bool:
        return bool(self.finished.sizes)

    @property
    def complete(self) -> bool:
        return next(self.missing(), None) is None

    @property
    def data(self) -> Sums:
        total = self.finished.total()
        assert total is not None
        return total

    @property
    def shard_count(self) -> int:
        return self.plans[self.seed].shards

    @property
    def seed(self) -> int:
        return min(self.plans)

    @property
    def trajectories(self) -> int:
        return sum(self.finished.sizes.values())

    def band(self, estimate: Estimate) -> Array:
        return estimate.error * estimate.threshold(0.05)

    def missing(self) -> Iterator[BatchKey]:
        """Yield the batches that this record should have and does not."""
        for seed, plan in self.plans.items():
            for index in plan.indices(self.shard):
                if self.finished.sizes.get((seed, index), 0) < plan.size(index):
                    yield seed, index

    def energy_drift(self) -> EnergyChange | None:
        sums = self.finished.total()
        if not sums or "energy_change" not in sums:
            return None
        mean, square = sums.totals["energy_change"].sum(axis=0) / sums.size
        return EnergyChange(float(mean), float(np.sqrt(square)))


@dataclass(kw_only=True)
class SolverRecord(Record):
    """The solution of a method without trajectories, once it is found."""

    solution: Solution | None = None
    shards: int = 1
    owner: int = 0
    """The one of the ``shards`` that solves it."""

    @property
    def started(self) -> bool:
        return self.solution is not None

    @property
    def complete(self) -> bool:
        return self.started or self.shard not in (None, self.owner)

    @property
    def data(self) -> Solution:
        assert self.solution is not None
        return self.solution

    @property
    def shard_count(self) -> int:
        return self.shards

    def datasets(self) -> dict[str, tuple[str, ...]]:
        """A solver's rate is a number in each direction, and no curve."""
        if self.task != "rate":
            return super().datasets()
        return {
            f"k_{name}{end}": () for name in self.config.estimators for end in ("", "_backward")
        }

    def band(self, estimate: Estimate) -> Array:
        return estimate.error


def flux_divisors(estimator: str, means: Means) -> tuple[Array, Array]:
    """Return what a flux is divided by for the forward and the backward rate, as [sample, 1]."""
    if estimator == "state":
        reactant, product = means["wells"].T[..., None]
        cores = means["cores"].T[..., None]
        return cores[0] * (cores[1] / product), cores[1] * (cores[0] / reactant)
    names = ("reactant", "product") if estimator == "nuclear" else ("donor", "acceptor")
    return means[names[0]][:, None], means[names[1]][:, None]
