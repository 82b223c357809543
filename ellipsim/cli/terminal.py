"""Printing. Results go to standard output and all else to standard error; nothing is markup."""

import json
import math
import os
import re
import sys
from collections.abc import Iterable, Sequence
from typing import Any, TextIO

from ellipsim.cli.layout import table_lines, wrapped
from ellipsim.cli.spelling import SPELL_OUT

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def printable(text: Any, stream: TextIO) -> str:
    """Return text without control characters, and with what the stream lacks spelled out."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return _CONTROL.sub(" ", str(text)).encode(encoding, SPELL_OUT).decode(encoding)


def _width(stream: TextIO) -> int | None:
    """Return the columns of a terminal, or as COLUMNS has them. A file or a pipe has no limit."""
    columns = os.environ.get("COLUMNS", "")
    try:
        width = int(columns) if columns.isdecimal() else os.get_terminal_size(stream.fileno())[0]
    except (OSError, ValueError):
        return None
    return max(width, 40) if width else None


def print_result(text: str = "") -> None:
    """Print a line of results."""
    print(wrapped(printable(text, sys.stdout), _width(sys.stdout)))


def print_message(text: str) -> None:
    """Print a line of progress, warning or error."""
    text = wrapped(printable(text, sys.stderr), _width(sys.stderr))
    print(text + "\n", end="", file=sys.stderr, flush=True)  # one write, for MPI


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


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]], keys: int = 1) -> None:
    """Print a table, of which the first ``keys`` columns tell the rows apart."""
    cells = [
        [printable(cell, sys.stdout).replace("\n", " ") for cell in row] for row in (header, *rows)
    ]
    for line in table_lines(cells, keys, _width(sys.stdout)):
        print(printable(line, sys.stdout))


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
    if scientific and error < 1e-6 * abs(value):  # a quadrature's, which is below any use
        return f"{value:.5f}e{exponent:+03d}" if exponent else f"{value:.6g}"
    if exponent:
        return f"({value:.{places}f} ± {error:.{places}f})e{exponent:+03d}"
    return f"{value: .{places}f} ± {error:.{places}f}"


def format_duration(seconds: float) -> str:
    """Return a span of time in a unit that suits it."""
    for size, unit in ((86400, "days"), (3600, "h"), (60, "min")):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
