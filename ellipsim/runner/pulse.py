"""A heartbeat between rank 0 and the others, so that no wait for a dead rank is endless.

Slurm does not end the other tasks when one is killed. The beats have a thread of their own, as a
rank may rightly be silent for an hour within one factorization.
"""

import os
import sys
import threading
import time
from typing import Any

BEAT_SECONDS = 1.0
PATIENCE = 20
"""The beats that a rank may miss. They are counted, so that a suspended job misses none."""

_SAVING_BEATS = 10
"""The time that rank 0 is given to save, once a rank is lost."""


class Pulse:
    """Ends this process if a rank that it depends on falls silent."""

    def __init__(self, comm: Any) -> None:
        from mpi4py import MPI

        self.lost: int | None = None
        self._comm, self._closing = comm.Dup(), threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)
        if MPI.Query_thread() == MPI.THREAD_MULTIPLE:
            self._thread.start()

    def close(self) -> None:
        """Stop beating. If a rank is lost, end the job."""
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join()

    def _watch(self) -> None:
        comm = self._comm
        peers = [0] if comm.rank else range(1, comm.size)
        missed, sending, beating = dict.fromkeys(peers, 0.0), list[Any](), True
        while (missed or beating) and self.lost is None:
            if beating:  # the last beat is False, after which nothing is left in flight
                beating = not self._closing.wait(BEAT_SECONDS)
                sending = [request for request in sending if not request.Test()]
                sending += [comm.isend(beating, dest=peer) for peer in peers]
            else:
                time.sleep(BEAT_SECONDS / 100)
            for peer in list(missed):
                missed[peer] += 1 if beating else 0.01
                while peer in missed and (comm.iprobe(source=peer) or comm.iprobe(source=peer)):
                    missed[peer] = 0
                    if not comm.recv(source=peer):
                        del missed[peer]
            self.lost = next((peer for peer in missed if missed[peer] > PATIENCE), None)
        if self.lost is not None:
            self._end_job()
        for request in sending:
            request.Wait()

    def _end_job(self) -> None:
        if self._comm.rank == 0:
            self._closing.wait(_SAVING_BEATS * BEAT_SECONDS)
        if self._comm.rank <= 1:
            sys.stderr.write(
                f"Error: rank {self.lost} has gone silent, perhaps killed for lack of memory. "
                "Finished batches are saved; the same command continues the run\n"
            )
            sys.stderr.flush()
        threading.Timer(5 * BEAT_SECONDS, os._exit, [1]).start()  # in case the abort waits too
        self._comm.Abort(1)
