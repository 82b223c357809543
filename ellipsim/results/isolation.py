"""Calling a function in a process of its own, where a hang or a crash does no harm.

HDF5 can loop for ever on a damaged file, in C code that no signal handler interrupts.
"""

import os
import pickle
import signal
import warnings
from collections.abc import Callable
from typing import NoReturn, TypeVar

T = TypeVar("T")


class Crashed(Exception):
    """The function killed its process, or did not end in time."""


def isolated(function: Callable[[], T], cpu_seconds: float) -> T:
    """Return the function's result or raise its error. Without fork, it is simply called."""
    if not hasattr(os, "fork"):
        return function()
    reading, writing = os.pipe()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of threads, which it does not use
        child = os.fork()
    if not child:
        _answer(function, cpu_seconds, writing)
    os.close(writing)
    try:
        with os.fdopen(reading, "rb") as pipe:
            outcome = pickle.load(pipe)
    except (EOFError, pickle.UnpicklingError):
        raise Crashed from None
    finally:
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def _answer(function: Callable[[], object], cpu_seconds: float, pipe: int) -> NoReturn:
    """The limit is on processor time, so that a slow disk is not taken for a hang."""
    try:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
        signal.signal(signal.SIGPROF, signal.SIG_DFL)
        signal.setitimer(signal.ITIMER_PROF, cpu_seconds)
        try:
            outcome = function()
        except Exception as error:
            outcome = error
        with os.fdopen(pipe, "wb") as stream:
            pickle.dump(outcome, stream)
    finally:
        os._exit(0)
