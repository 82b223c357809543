"""How long a job will take, from a moment of running it."""

import contextlib
import time

from ellipsim.runner.job import Job, WorkItem
from ellipsim.runner.workers import run_batch
from ellipsim.tasks.heom import Heom

_PROBE_SECONDS = 0.1


class _ProbeDone(Exception):
    """The probe has run long enough."""


def cpu_seconds(job: Job) -> float:
    """Return an estimate of the processor time of all the job's trajectories."""
    if isinstance(job.task, Heom):
        return job.task.seconds
    size = min(job.effort.batch, job.effort.trajectories)
    best = min(_batch_seconds(job, size) for _ in range(3))  # the first may have to compile
    return float(best * job.effort.trajectories / size)


def _batch_seconds(job: Job, size: int) -> float:
    """Run the start of a batch, and extrapolate."""
    start, marks = time.process_time(), list[tuple[float, int]]()

    def mark(steps: int) -> None:
        marks.append((time.process_time(), steps))
        if marks[-1][0] - marks[0][0] > _PROBE_SECONDS:
            raise _ProbeDone

    with contextlib.suppress(_ProbeDone):
        run_batch([job], WorkItem(0, 0, 0, size), mark)
    done = sum(steps for _, steps in marks)
    rate = (marks[-1][0] - marks[0][0]) / max(1, done - marks[0][1])
    return time.process_time() - start + rate * (size * job.task.steps - done)
