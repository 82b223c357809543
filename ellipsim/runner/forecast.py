"""How long a job will take, from a moment of running it."""

import contextlib
import time

from threadpoolctl import threadpool_limits

from ellipsim.methods.base import Solver
from ellipsim.runner.job import BatchId, Job, SolverJob, TrajectoryJob, WorkItem
from ellipsim.runner.workers import run_item

_PROBE_SECONDS = 0.1
_QUICK_SOLVE_SECONDS = 1.5


class _ProbeDone(Exception):
    """The probe has run long enough."""


def cpu_seconds(job: Job) -> float:
    """Return an estimate of the processor time of the whole job."""
    if isinstance(job, SolverJob):
        return _solver_seconds(job.solver)
    assert isinstance(job, TrajectoryJob)
    size = min(job.config.run.batch, job.config.run.trajectories)
    best = min(_batch_seconds(job, size) for _ in range(3))  # the first may have to compile
    return float(best * job.config.run.trajectories / size)


def _solver_seconds(solver: Solver) -> float:
    """Return a solver's own estimate or, as that is least sure where it is small, measure it."""
    start = time.process_time()

    def stop_in_time(fraction: float) -> None:
        if time.process_time() - start > 2 * _QUICK_SOLVE_SECONDS:
            raise _ProbeDone

    if solver.seconds > _QUICK_SOLVE_SECONDS:
        return solver.seconds
    with contextlib.suppress(_ProbeDone), threadpool_limits(1):
        solver.solve(stop_in_time)
        return time.process_time() - start
    return 2.5 * (time.process_time() - start)


def _batch_seconds(job: TrajectoryJob, size: int) -> float:
    """Run the start of a batch, and extrapolate."""
    start, marks = time.process_time(), list[tuple[float, int]]()

    def mark(steps: int) -> None:
        marks.append((time.process_time(), steps))
        if marks[-1][0] - marks[0][0] > _PROBE_SECONDS:
            raise _ProbeDone

    with contextlib.suppress(_ProbeDone):
        if isinstance(
            outcome := run_item([job], WorkItem(0, BatchId(0, 0, size)), mark), Exception
        ):
            raise outcome
    done = sum(steps for _, steps in marks)
    rate = (marks[-1][0] - marks[0][0]) / max(1, done - marks[0][1])
    return time.process_time() - start + rate * (size * job.task.steps - done)
