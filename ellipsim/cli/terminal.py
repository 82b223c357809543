"""Printing. Results go to standard output and all else to standard error; nothing is markup."""

import json
import math
import re
import sys
from collections.abc import Iterable, Sequence
from typing import Any

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def printable(text: Any) -> str:
    """Return text without the control characters that a terminal would obey."""
    return _CONTROL.sub(" ", str(text))


def print_result(text: str = "") -> None:
    """Print a line of results."""
    print(printable(text))


def print_message(text: str) -> None:
    """Print a line of progress, warning or error."""
    print(printable(text) + "\n", end="", file=sys.stderr, flush=True)  # one write, for MPI


def warn_of_files(warnings: Iterable[tuple[str, Iterable[str]]]) -> None:
    """Print each distinct warning once, with the first of the files that it is about."""
    files: dict[str, list[str]] = {}
    for file, texts in warnings:
        for text in texts:
            files.setdefault(text, []).append(file)
    for text, (first, *others) in files.items():
        print_message(f"Warning: {first}{f' and {len(others)} more' if others else ''}: {text}")


def print_json(data: Any) -> None:
    """Print strict JSON."""
    print(json.dumps(data, indent=2, allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a table at its natural width, since a number that is cut or wrapped misleads."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for title in header:
        table.add_column(Text(printable(title)), no_wrap=True)
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=10_000, highlight=False).print(table)


def format_value(value: Any, digits: int = 5) -> str:
    """Return a value for a table, or a dash if there is none."""
    if isinstance(value, list):
        return f"[{', '.join(format_value(item, digits) for item in value)}]"
    if isinstance(value, float):
        return f"{value + 0.0:.{digits}g}"
    return "–" if value is None else str(value)


def format_exact(value: float | None) -> str:
    """Return an exact average, whose scale is one."""
    return "–" if value is None else f"{round(value, 5) + 0.0: .5f}"


def format_estimate(value: float | None, error: float | None, scientific: bool = False) -> str:
    """Return value ± error, rounded to two digits of the error."""
    value, error = (x if x is not None and math.isfinite(x) else None for x in (value, error))
    if value is None or not error:
        return format_value(value) + (" ± ?" if value is not None and error is None else "")
    size = max(abs(value), error)
    if size < 1e-12 and not scientific:
        return " 0"
    low, high = (1e-2, 1e3) if scientific else (1e-7, 1e5)
    exponent = 0 if low <= size < high else math.floor(math.log10(size))
    value, error = value / 10**exponent, error / 10**exponent
    places = min(9, max(0, 1 - math.floor(math.log10(error))))
    if exponent:
        return f"({value:.{places}f} ± {error:.{places}f})e{exponent:+03d}"
    return f"{value: .{places}f} ± {error:.{places}f}"


def format_duration(seconds: float) -> str:
    """Return a span of time in a unit that suits it."""
    for size, unit in ((86400, "days"), (3600, "h"), (60, "min")):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
