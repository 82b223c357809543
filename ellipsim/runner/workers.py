"""Handing batches to workers, whether they are local processes, MPI ranks, or only this one."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from threadpoolctl import threadpool_limits

from ellipsim.errors import EllipsimError, RunError
from ellipsim.runner.job import Job, WorkItem, WorkResult

_REPORT_SECONDS = 0.1


class Channel(Protocol):
    """One end of a two-way line for Python objects."""

    def send(self, message: Any, /) -> None: ...

    def recv(self) -> Any: ...

    def poll(self) -> bool: ...


class Listener(Protocol):
    """Takes what the workers produce. Either method may raise, to end the run."""

    def advance(self, trajectory_steps: int) -> None: ...

    def deliver(self, work: WorkItem, outcome: WorkResult) -> None: ...


def run_item(jobs: Sequence[Job], work: WorkItem, advance: Callable[[int], None]) -> WorkResult:
    """Do an item of work on one thread, as the workers between them already fill the cores."""
    job = jobs[work.job]
    try:
        with threadpool_limits(1):
            return job.run(work.batch, advance)
    except MemoryError:
        raise RunError("a worker ran out of memory. Use fewer --workers") from None
    except RunError as error:
        if job.name:
            error.args = (f"at {job.name}: {error}",)
        raise


class _Cancelled(Exception):
    """The coordinator wants no more of this batch."""


def serve(jobs: Sequence[Job], channel: Channel) -> None:
    """Run batches as they arrive, until None does. Reply with steps, an outcome or an error."""
    unreported, reported_at = 0, time.monotonic()

    def advance(steps: int) -> None:
        nonlocal unreported, reported_at
        unreported += steps
        if time.monotonic() - reported_at > _REPORT_SECONDS:
            if channel.poll():
                raise _Cancelled
            channel.send(unreported)
            unreported, reported_at = 0, time.monotonic()

    while (work := channel.recv()) is not None:
        try:
            outcome = run_item(jobs, work, advance)
        except _Cancelled:
            continue
        except EllipsimError as error:
            channel.send(error)
        except Exception as error:
            channel.send(RunError(f"a worker failed: {type(error).__name__}: {error}"))
        else:
            channel.send(unreported)
            channel.send(outcome)
            unreported = 0


@dataclass(frozen=True)
class WorkerPool:
    """Workers at the other end of channels. The coordinator may take batches too."""

    channels: Sequence[Channel] = ()
    coordinator_works: bool = True
    ready: Callable[[float], Sequence[Channel]] = lambda seconds: ()
    """Returns channels that have a message, waiting for one no longer than the given time."""

    def run(self, jobs: Sequence[Job], queue: Iterator[WorkItem], listener: Listener) -> None:
        """Run every batch of the queue."""
        busy: dict[Channel, WorkItem] = {}

        def assign(channel: Channel) -> None:
            if work := next(queue, None):
                busy[channel] = work
                channel.send(work)

        def attend(own_steps: int, patience: float = 0.0) -> None:
            listener.advance(own_steps)
            while channels := self.ready(patience):
                for channel in channels:
                    message = channel.recv()
                    if isinstance(message, BaseException):
                        raise message
                    if isinstance(message, WorkResult):
                        listener.deliver(busy.pop(channel), message)
                        assign(channel)
                    else:
                        listener.advance(message)
                patience = 0.0

        own = next(queue, None) if self.coordinator_works else None
        for channel in self.channels:
            assign(channel)
        while own:
            listener.deliver(own, run_item(jobs, own, attend))
            own = next(queue, None)
        while busy:
            attend(0, _REPORT_SECONDS)
