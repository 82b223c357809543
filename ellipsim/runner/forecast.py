"""How long a job will take, from a moment of running it."""

import contextlib
import time

from ellipsim.runner.crew import run_batch
from ellipsim.runner.job import Job, Work
from ellipsim.tasks.heom import Heom

_PROBE_SECONDS = 0.3


class _Enough(Exception):
    """The probe has run long enough."""


def cpu_seconds(job: Job) -> float:
    """Return an estimate of the processor time of all the job's trajectories."""
    if isinstance(job.task, Heom):
        return job.task.seconds
    run = job.effort
    size = min(run["batch"], run["trajectories"])
    marks: list[tuple[float, int]] = []

    def mark(steps: int) -> None:
        marks.append((time.process_time(), steps))
        if len(marks) == stop_at or (
            len(marks) > 1 and marks[-1][0] - marks[0][0] > _PROBE_SECONDS
        ):
            raise _Enough

    for stop_at in (1, None):  # noqa: B007 (the first pass only loads and compiles)
        marks.clear()
        start = time.process_time()
        with contextlib.suppress(_Enough):
            run_batch([job], Work(0, 0, 0, size), mark)
    done = sum(steps for _, steps in marks)
    rate = (marks[-1][0] - marks[0][0]) / max(1, done - marks[0][1])
    batch = time.process_time() - start + rate * (size * job.task.steps - done)
    return float(batch * run["trajectories"] / size)
