"""The record of a job as it grows: which batches it still needs, and when it has enough."""

import secrets
from collections.abc import Iterator
from dataclasses import replace

from ellipsim.analysis.precision import largest_error
from ellipsim.errors import InputError, bullets
from ellipsim.results.record import Plan, Record
from ellipsim.runner.job import BatchResult, Job
from ellipsim.runner.output import Output

_FEWEST_FOR_TARGET = 256
"""Trajectories below which an error bar is too uncertain to stop a run."""

_START_AFRESH = "Choose another output with -o, or replace it with --overwrite"


class Checkpoint:
    """Batches are folded in the order of their indices, whichever worker finishes first.

    So neither the numbers nor the batch at which a target is met depend on the workers.
    """

    def __init__(
        self, job: Job, plan: Plan, shard: int | None, output: Output | None, old: Record | None
    ) -> None:
        self.job, self.plan, self.output = job, plan, output
        self.target = job.effort.target_error
        seed = job.effort.seed
        self.seed = seed if seed is not None else old.seed if old else secrets.randbits(63)
        config = job.config
        if "run" in config.tables:
            config = config.with_run(replace(job.effort, seed=self.seed))
        self.record = Record(config, job.deck, job.references, {self.seed: plan}, shard=shard)
        self.record.sweep, self.record.warnings = job.sweep, list(job.warnings)
        self.record.file = str(output.path) if output else ""
        self._turn, self._indices = 0, plan.indices(shard)
        self.done = False
        if old:
            self._continue(old)
        self._settle()
        self.unsaved = old is None or bool(self.done and self.target and not old.complete)
        if old and self.done and not self.unsaved:
            self.record = old

    def _continue(self, old: Record) -> None:
        changed = old.config.differences(self.record.config, also=("run.seed", "run.batch"))
        if len(old.plans) > 1:
            raise InputError(f"{old.file} is a merge of several seeds. {_START_AFRESH}")
        was, now = (_share(record) for record in (old, self.record))
        if was != now:
            changed.append(f"--shard: {was} there, {now} here")
        if changed:
            units = " (in fs and rad/fs)" if old.config.physical else ""
            raise InputError(
                f"{old.file} holds a different calculation{units}:{bullets(changed)}\n"
                f"{_START_AFRESH}"
            )
        finished = self.record.finished = old.finished
        self.record.backends, self.record.cpu_seconds = old.backends, old.cpu_seconds
        if self._has_enough():
            return
        for key in list(finished.loose):
            if finished.sizes[key] < self.plan.size(key[1]):
                finished.withdraw(key)

    def needed(self) -> Iterator[int]:
        """Yield the batches still to run, for as long as any is."""
        for index in self._indices:
            if self.done:
                return
            if (self.seed, index) not in self.record.finished.sizes:
                yield index

    @property
    def remaining(self) -> int:
        """Return the most trajectories that are still to run."""
        if self.done or not self._indices:
            return 0
        planned = (len(self._indices) - 1) * self.plan.batch + self.plan.size(self._indices[-1])
        return max(1, planned - sum(self.record.finished.sizes.values()))

    def accept(self, index: int, outcome: BatchResult) -> None:
        """Count a finished batch, unless the target was met without it."""
        if not self.done:
            self.record.finished.add((self.seed, index), outcome.sums)
            self.record.cpu_seconds += outcome.cpu_seconds
            self.record.backends = sorted({*self.record.backends, self.job.task.backend})
            self.unsaved = True
            self._settle()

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
        elif self.target and not largest_error(self.record, self.record.sums) < self.target:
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
        return largest_error(self.record, folded) < self.target

    def save(self) -> None:
        """Write the record, if it has changed. Only a target needs early batches kept apart."""
        if self.output and self.unsaved:
            finished = self.record.finished
            packed = finished if self.target else finished.packed(self.plan.batch)
            self.output.save(replace(self.record, finished=packed))
        self.unsaved = False


def _share(record: Record) -> str:
    plan = record.plans[record.seed]
    if record.shard is None:
        return "none"
    return f"{record.shard}/{plan.shards}" + (f" from batch {plan.offset}" if plan.offset else "")
