"""A calculation that is ready to run, and the batch as a pure function of its seed and index."""

import time
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ellipsim.engine.trajectories import StepCallback
from ellipsim.errors import RunError
from ellipsim.exact.references import References
from ellipsim.results.config import Config, RunConfig
from ellipsim.results.record import Plan
from ellipsim.results.statistics import GROUPS, Sums, group_counts
from ellipsim.tasks.base import Batch, Calculation

WIDEST_BATCH = 2048
"""Wide enough to hide the cost of a call, and narrow enough for a step to stay in cache."""

_BATCH_BYTES = 300e6
_INTERPRETER_BYTES = 200e6


def default_batch(task: Calculation) -> int:
    """Return the batch size. It must not depend on the machine, as it decides the numbers."""
    batch = WIDEST_BATCH
    while batch > GROUPS and 8 * batch * task.floats_per_trajectory > _BATCH_BYTES:
        batch //= 2
    return batch


class WorkItem(NamedTuple):
    """One batch of one job."""

    job: int
    seed: int
    batch: int
    size: int


class BatchResult(NamedTuple):
    """What a batch returns."""

    sums: Sums
    cpu_seconds: float


@dataclass(frozen=True)
class Job:
    """A task with its resolved configuration. In a sweep it has a name and its swept values."""

    config: Config
    task: Calculation
    references: References
    warnings: tuple[str, ...]
    deck: str = ""
    name: str = ""
    sweep: dict[str, Any] = field(default_factory=dict)

    @property
    def effort(self) -> RunConfig:
        """Return the [run] table. HEOM has none, and is one batch of two samples."""
        return self.config.run if "run" in self.config.tables else RunConfig(2, 0.0, 0, 2, None)

    def run(self, work: WorkItem, on_steps: StepCallback) -> BatchResult:
        """Run one batch. Its random numbers depend on the seed and its index alone."""
        start = time.process_time()
        stream = np.random.SeedSequence(work.seed, spawn_key=(work.batch,))
        counts = group_counts(work.batch * self.effort.batch, work.size)
        totals = self.task.run(
            Batch(np.random.Generator(np.random.SFC64(stream)), counts, on_steps)
        )
        if not all(np.isfinite(total).all() for total in totals.values()):
            raise RunError("a batch gave sums that are not finite. Try a smaller run.dt")
        return BatchResult(Sums(counts, totals), time.process_time() - start)

    @property
    def batches(self) -> int:
        """Return the number of batches in the whole job."""
        return len(Plan(self.effort.trajectories, self.effort.batch).indices())

    @property
    def memory(self) -> float:
        """Return a generous estimate of the bytes that one worker needs."""
        run = self.effort
        width = min(run.batch, run.trajectories)
        sums = 16 * GROUPS * (len(self.config.time) - 1)
        return float(_INTERPRETER_BYTES + 8 * (width * self.task.floats_per_trajectory + 8 * sums))
