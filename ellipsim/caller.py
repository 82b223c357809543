"""Naming an option as the caller would write it: on the command line, or in Python."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

from ellipsim.errors import EllipsimError

_IS_PYTHON = ContextVar("is_python", default=False)


def worded(command: str, python: str) -> str:
    """Return the one of two wordings that suits the caller."""
    return python if _IS_PYTHON.get() else command


def option(name: str, value: object = None) -> str:
    """Return an option, as --workers 2 or as workers=2."""
    if value is None:
        return worded(f"--{name}", name)
    typed = f'"{value}"' if isinstance(value, str) else value
    return worded(f"--{name}" if value is True else f"--{name} {value}", f"{name}={typed}")


@contextlib.contextmanager
def called_from_python() -> Iterator[None]:
    """Word messages for a script, and keep ellipsim's own frames out of their tracebacks."""
    token = _IS_PYTHON.set(True)
    try:
        yield
    except EllipsimError as error:
        raise error.with_traceback(None) from None
    finally:
        _IS_PYTHON.reset(token)
