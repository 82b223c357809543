"""Printing. Results go to standard output and all else to standard error; nothing is markup."""

import json
import os
import re
import sys
from collections.abc import Iterable
from typing import Any, TextIO

from ellipsim.cautions import Caution
from ellipsim.cli.layout import table_lines, wrapped
from ellipsim.cli.spelling import SPELL_OUT
from ellipsim.display.text import Block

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


_MOST_ALIKE = 3


def print_message(text: str) -> None:
    """Print a line of progress, warning or error."""
    text = wrapped(printable(text, sys.stderr), _width(sys.stderr))
    print(text + "\n", end="", file=sys.stderr, flush=True)  # one write, for MPI


def warn_of_files(warnings: Iterable[tuple[str, Iterable[str | Caution]]]) -> None:
    """Print each distinct warning once, with the first of the files that it is about.

    Of many cautions that have one code, and so differ in a number, the first stands for all.
    """
    files: dict[str, list[str]] = {}
    pairs = [(file, text) for file, texts in warnings for text in texts]
    alike: dict[str, list[Caution]] = {}
    for caution in dict.fromkeys(text for _, text in pairs if isinstance(text, Caution)):
        alike.setdefault(caution.code, []).append(caution)
    for file, text in pairs:
        is_many = isinstance(text, Caution) and len(own := alike[text.code]) > _MOST_ALIKE
        files.setdefault(str(own[0] if is_many else text), []).append(file)
    for text, (first, *others) in files.items():
        print_message(f"Warning: {first}{f' and {len(others)} more' if others else ''}: {text}")


def print_json(data: Any) -> None:
    """Print strict JSON."""
    print(json.dumps(data, indent=2, allow_nan=False))


def print_blocks(blocks: Iterable[Block]) -> None:
    """Print lines and tables."""
    for block in blocks:
        if isinstance(block, str):
            print_result(block)
            continue
        rows = (block.header, *block.rows)
        cells = [[printable(cell, sys.stdout).replace("\n", " ") for cell in row] for row in rows]
        for line in table_lines(cells, block.keys, _width(sys.stdout)):
            print(printable(line, sys.stdout))
