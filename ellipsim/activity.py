"""What the program is busy with, for a display that speaks up when that takes long."""

import contextlib
from collections.abc import Iterable, Iterator, Sized
from typing import TypeVar

T = TypeVar("T")

_current: list[str] = []


@contextlib.contextmanager
def busy(text: str) -> Iterator[None]:
    """Name the work within the block, as in "reading gap.dat". It also serves as a decorator."""
    _current.append(text)
    try:
        yield
    finally:
        _current.remove(text)


def one_by_one(items: Iterable[T], noun: str) -> Iterator[T]:
    """Yield the items, and name the work on each, as in "point 3 of 12"."""
    total = len(items) if isinstance(items, Sized) else 0
    for number, item in enumerate(items, 1):
        with busy(f"{noun} {number:,} of {total:,}") if total > 1 else contextlib.nullcontext():
            yield item


def current_activity() -> str:
    """Return the names of the work in hand, from the outermost in."""
    return ": ".join(_current[:])
