"""The record of a run of trajectories as it grows, batch by batch, up to its target."""

import secrets
from collections.abc import Iterator
from dataclasses import replace

from ellipsim.errors import InputError, survived
from ellipsim.exact.solution import Solution
from ellipsim.results.batches import Plan
from ellipsim.results.record import Record, TrajectoryRecord
from ellipsim.results.statistics import Sums
from ellipsim.runner.checkpoint import Checkpoint, Share, start_afresh
from ellipsim.runner.job import BatchId, TrajectoryJob
from ellipsim.runner.output import Output
from ellipsim.tasks.catalogue import report_of

_FEWEST_FOR_TARGET = 256
"""Trajectories below which an error bar is too uncertain to stop a run."""


class TrajectoryCheckpoint(Checkpoint):
    """Batches are folded in the order of their indices, whichever worker finishes first.

    So neither the numbers nor the batch at which a target is met depend on the workers.
    """

    job: TrajectoryJob
    record: TrajectoryRecord

    def __init__(
        self, job: TrajectoryJob, share: Share, output: Output | None, old: Record | None
    ) -> None:
        super().__init__(job, share, output)
        run = job.config.run
        self.plan = Plan(run.trajectories, run.batch, share.count, share.first)
        self.target = run.target_error
        self.seed = run.seed if run.seed is not None else old.seed if old else secrets.randbits(63)
        self.record = TrajectoryRecord(
            config=job.config.with_run(replace(run, seed=self.seed)),
            plans={self.seed: self.plan},
            **self._common_fields(),
        )
        self._turn, self._indices = 0, self.plan.indices(share.number)
        self.done = False
        if old and not old.started:  # which has nothing to lose by another size of batch
            self._check_same(old, also=("run.seed",))
            old = None if old.config.run.batch != run.batch else old
        if old:
            self._continue(old)
        self._settle()
        self.unsaved = old is None or bool(self.done and self.target and not old.complete)
        self.unsaved |= bool(old and old.config.run.control_variates != run.control_variates)
        if isinstance(old, TrajectoryRecord) and self.done and not self.unsaved:
            self.record = old

    def _continue(self, old: Record) -> None:
        if isinstance(old, TrajectoryRecord) and len(old.plans) > 1:
            raise InputError(f"{old.file} is a merge of several seeds. {start_afresh()}")
        self._check_same(old)
        assert isinstance(old, TrajectoryRecord)
        finished = self.record.finished = old.finished
        self.record.backends, self.record.cpu_seconds = old.backends, old.cpu_seconds
        self.record.begun_by = old.begun_by
        if self._has_enough():
            return
        for key in list(finished.loose):
            if finished.sizes[key] < self.plan.size(key[1]):
                finished.withdraw(key)

    def needed(self) -> Iterator[BatchId]:
        for index in self._indices:
            if self.done:
                return
            if (self.seed, index) not in self.record.finished.sizes:
                yield BatchId(self.seed, index, self.plan.size(index))

    @property
    def _remaining_trajectories(self) -> int:
        if self.done or not self._indices:
            return 0
        planned = (len(self._indices) - 1) * self.plan.batch + self.plan.size(self._indices[-1])
        return max(1, planned - self.record.trajectories)

    @property
    def remaining_items(self) -> int:
        return -(-self._remaining_trajectories // self.plan.batch)

    @property
    def remaining_steps(self) -> int:
        return self._remaining_trajectories * self.job.sampling.steps

    def _add(self, batch: BatchId | None, data: Sums | Solution) -> int:
        assert batch
        assert isinstance(data, Sums)
        others = self.remaining_steps - batch.size * self.job.sampling.steps
        self.record.finished.add((self.seed, batch.number), data)
        self._settle()
        return others if self.done else 0

    def _settle(self) -> None:
        """Fold the batches whose turn has come, and notice when no more are needed."""
        finished = self.record.finished
        enough = self._turn == 0 and self._has_enough()
        while not enough and self._turn < len(self._indices):
            key = self.seed, self._indices[self._turn]
            if key not in finished.sizes:
                return
            self._turn += 1
            if key in finished.loose and finished.sizes[key] == self.plan.batch:
                finished.fold(key)
                enough = self._has_enough()
        if enough:
            for key in list(finished.loose):
                finished.withdraw(key)
            self.record.plans[self.seed] = replace(self.plan, trajectories=self._unbroken())
        elif self.target and not self._meets_target(self.record.data):
            self.record.warnings.append(
                f"run.target_error: {self.target:g} was not reached; a run with more "
                "run.trajectories continues towards it"
            )
        self.done = True

    def _unbroken(self) -> int:
        """Return the number of trajectories before the first batch that is not done."""
        sizes = self.record.finished.sizes
        gap = next(index for index in range(len(sizes) + 1) if (self.seed, index) not in sizes)
        return gap * self.plan.batch

    def _has_enough(self) -> bool:
        folded = self.record.finished.folded
        if not self.target or not folded or folded.size < _FEWEST_FOR_TARGET:
            return False
        return self._meets_target(folded)

    def _meets_target(self, sums: Sums) -> bool:
        assert self.target
        with survived("judging run.target_error", self.record.warn):
            return report_of(self.record).largest_error(sums) < self.target
        return False

    def _to_save(self) -> Record:
        """Only a run with a target needs the batches that finished early kept apart."""
        finished = self.record.finished
        packed = finished if self.target else finished.packed(self.plan.batch)
        return replace(self.record, finished=packed)

    def free_memory(self) -> None:
        self.record.finished = self.record.finished.only("energy_change")
