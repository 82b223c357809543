"""MPI ranks as workers. Rank 0 reads the deck, keeps the files, and takes batches like the rest."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ellipsim.errors import InputError, RunError, missing_extra
from ellipsim.runner.job import Job
from ellipsim.runner.machine import allocated_ranks, launched_ranks
from ellipsim.runner.pulse import Pulse
from ellipsim.runner.stopping import Stopped, Stopper
from ellipsim.runner.workers import WorkerPool, serve

_NAP_SECONDS = 0.001
"""The pause between looks for a message. A blocking receive would spin, and miss signals."""

_GOODBYE = "goodbye"

_REMEDIES = {
    "srun": "Use srun --mpi=pmi2 with MPICH or Intel MPI, and srun --mpi=pmix with Open MPI",
    "mpiexec": "Use the launcher of the MPI library that mpi4py loads",
}


def world() -> Any:
    """Start MPI, and return the communicator of all ranks."""
    try:
        from mpi4py import MPI
    except ImportError:
        raise missing_extra("--mpi", "mpi") from None
    except RuntimeError:
        raise InputError(
            "mpi4py finds no MPI library: load your cluster's MPI module, or pip install mpich"
        ) from None
    ranks, launcher = launched_ranks()
    if ranks > 1 and MPI.COMM_WORLD.size == 1:
        raise InputError(
            f"{launcher} started {ranks} ranks, but they cannot see each other. "
            f"{_REMEDIES[launcher]}"
        )
    return MPI.COMM_WORLD


def launch_warnings(comm: Any) -> list[str]:
    """Return what is amiss with the way in which the ranks were started."""
    if comm.size == 1 and (tasks := allocated_ranks()) > 1:
        return [f"--mpi has one rank, and the job has {tasks} tasks. Start it with srun or mpiexec"]
    return []


class _RankChannel:
    """The channel to one other rank. It passes on a request to stop that reaches this rank."""

    def __init__(self, comm: Any, rank: int, stopper: Stopper | None = None) -> None:
        self._comm, self._rank, self._stopper = comm, rank, stopper

    def send(self, message: Any) -> None:
        self._comm.send(message, dest=self._rank)

    def poll(self) -> bool:
        if self._stopper and self._stopper.reason:
            self.send(Stopped(self._stopper.reason))
            self._stopper = None
        return bool(self._comm.iprobe(source=self._rank))

    def recv(self) -> Any:
        while not self.poll():
            time.sleep(_NAP_SECONDS)
        return self._comm.recv(source=self._rank)


def follow(comm: Any, stopper: Stopper) -> int:
    """Work for rank 0 until it is done, and return its exit status."""
    stopper.ignore()
    try:
        pulse, line = Pulse(comm), _RankChannel(comm, 0, stopper)
        serve(comm.bcast(None), line)
        line.send(_GOODBYE)
        status = int(comm.bcast(None))
        pulse.close()
        return status
    except BaseException as error:  # the others would wait for ever
        print(f"Error: rank {comm.rank} failed: {error}", file=sys.stderr, flush=True)
        comm.Abort(1)
        raise


@contextlib.contextmanager
def lead(comm: Any, stopper: Stopper) -> Iterator[Callable[[Sequence[Job]], WorkerPool]]:
    """Yield a function that hands the jobs to the ranks. Release them however the block ends."""
    from mpi4py import MPI

    lines = [_RankChannel(comm, rank) for rank in range(1, comm.size)]
    handed_out, exit_status, pulse = False, 0, Pulse(comm)

    def ready(seconds: float) -> list[_RankChannel]:
        status, deadline = MPI.Status(), time.monotonic() + seconds
        if pulse.lost is not None:
            raise RunError(f"rank {pulse.lost} has gone silent")
        # Twice, as the first probe may only make the library take in what has arrived.
        while not (comm.iprobe(status=status) or comm.iprobe(status=status)):
            if time.monotonic() >= deadline:
                return []
            time.sleep(_NAP_SECONDS)
        return [lines[status.source - 1]]

    def pool_for(jobs: Sequence[Job]) -> WorkerPool:
        nonlocal handed_out
        with stopper.shield():
            comm.bcast(list(jobs))
            handed_out = True
        return WorkerPool(lines, coordinator_works=True, ready=ready)

    try:
        yield pool_for
    except BaseException as error:
        exit_status = getattr(error, "exit_status", 1)
        raise
    finally:
        stopper.ignore()
        if pulse.lost is not None:
            pulse.close()
        if not handed_out:
            comm.bcast([])
        dismissals = [comm.isend(None, dest=rank) for rank in range(1, comm.size)]
        for line in lines:
            while line.recv() != _GOODBYE:
                pass
        MPI.Request.waitall(dismissals)
        comm.bcast(exit_status)
        pulse.close()
