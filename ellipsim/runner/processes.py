"""Worker processes on this machine."""

import contextlib
import multiprocessing
import signal
import sys
from collections.abc import Iterator, Sequence
from multiprocessing.connection import wait
from typing import Any

from ellipsim.caller import option, worded
from ellipsim.errors import RunError
from ellipsim.runner.job import Job
from ellipsim.runner.stopping import SIGNALS, Stopper
from ellipsim.runner.workers import WorkerPool, serve

START_METHOD = "fork" if sys.platform == "linux" else "spawn"


def _work(jobs: Sequence[Job], own_end: Any, other_ends: list[Any]) -> None:
    """Serve until the coordinator is gone. Signals are its business, and it ends the workers."""
    for number in SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    for end in other_ends:  # inherited, and they would hide the coordinator's death
        end.close()
    with contextlib.suppress(EOFError, OSError):
        serve(jobs, own_end)


@contextlib.contextmanager
def local_pool(jobs: Sequence[Job], workers: int, stopper: Stopper) -> Iterator[WorkerPool]:
    """Start the workers, and leave none behind however the block ends.

    One worker is this process itself, unless the work could keep it from a signal.
    """
    if workers <= 1 and not (stopper.is_listening and any(job.may_block for job in jobs)):
        yield WorkerPool()
        return
    context: Any = multiprocessing.get_context(START_METHOD)
    ends: list[Any] = []
    processes = []

    def ready(seconds: float) -> list[Any]:
        return wait(ends, seconds)

    try:
        with stopper.shield():
            for _ in range(workers):
                near, far = context.Pipe()
                ends.append(near)
                inherited = ends if START_METHOD == "fork" else []
                process = context.Process(target=_work, args=(jobs, far, inherited), daemon=True)
                process.start()
                processes.append(process)
                far.close()
        yield WorkerPool(ends, coordinator_works=False, ready=ready)
    except (EOFError, OSError) as error:
        raise RunError(
            "a worker was killed or could not start, perhaps for lack of memory. "
            f"Repeat the {worded('command', 'call')} to continue, with fewer {option('workers')} "
            "if it happens again"
        ) from error
    finally:
        with stopper.shield():
            for process in processes:
                process.kill()
            for process in processes:
                process.join()
            for end in ends:
                end.close()
