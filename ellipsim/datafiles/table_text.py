"""Splitting text into rows of numbers, as programs, spreadsheets and people write them."""

import csv
import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ellipsim.algebra import Array

_NUMBER = re.compile(
    r"([-+]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+))(?:[eEdD]([-+]?[0-9]+)|([-+][0-9]{3}))?"
)
_COMMENT = re.compile(r"#|^\s*[!%@&]|(?<=\s)!|//")
_RULE = re.compile(r"[-=_*+|:`\s]*")
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")
_LONGEST_LINE = 10_000_000
_CHUNK = 5000
"""Lines that NumPy reads at a time. The first chunk, and any that it fails on, are read here."""


class Row(NamedTuple):
    """A line with its number, counted from 1."""

    line: int
    text: str

    def problem(self, cause: str) -> ValueError:
        return ValueError(f"line {self.line} ({' '.join(self.text[:200].split())[:60]}): {cause}")


def fields(line: str, one_column: bool = False) -> list[str]:
    """Split a line. A comma separates only where nothing else does; otherwise it is decimal."""
    line = _COMMENT.split(line[:_LONGEST_LINE], maxsplit=1)[0].strip()
    if _RULE.fullmatch(line):
        return []
    mark = separator(line, one_column)
    if '"' in line and len(line) < csv.field_size_limit():
        parts = next(csv.reader([line], delimiter=mark or " ", skipinitialspace=True))
    else:
        parts = line.split(mark)
    return [part for part in (part.strip().strip("\"'").strip() for part in parts) if part]


def separator(line: str, one_column: bool = False) -> str | None:
    """Return what splits a line, or None for spaces."""
    bare = re.sub(r'"[^"]*"', "q", line)
    if found := re.search(r"[;|]", bare):
        return found[0]
    if not one_column and (re.search(r"\s,|,\s|^[^\s,]*,[^\s,]*,", bare) or " " not in bare):
        return "\t" if "\t" in bare and not re.search(r"\s,|,\s", bare) else ","
    return "\t" if "\t" in bare else None


def number(field: str) -> float:
    """Return the value of a field, or NaN if it is not a plain finite number."""
    if not (found := _NUMBER.fullmatch(field)):
        return math.nan
    value = float(f"{found[1].replace(',', '.')}e{found[2] or found[3] or 0}")
    return value if abs(value) < 1e30 else math.nan


def is_data(parts: list[str], labelled: bool) -> bool:
    """Return whether a line is a row of data, perhaps with a slip in it, and not a heading.

    If ``labelled``, a row may begin with a name.
    """
    if labelled:
        return len(parts) > 1 and all(_NUMBER.fullmatch(part) for part in parts[1:][-2:])
    if not parts or not re.match(r"(?i)[-+]?([.,]?[0-9]|(nan|inf)$)", parts[0]):
        return False
    words = " ".join(parts).split()
    names = sum(bool(re.match(r"[^\W\d]", word)) for word in words)
    numeric = [bool(_NUMBER.fullmatch(part)) for part in parts]
    return len(words) < 3 or names < 2 or numeric[:2] == [True] * 2 or numeric[-2:] == [True] * 2


def without_note(parts: list[str]) -> list[str]:
    """Return the fields of a row up to its last number."""
    last = max((k for k, part in enumerate(parts) if _NUMBER.fullmatch(part)), default=0)
    return parts[: last + 1]


def rows_of_numbers(rows: Sequence[Row], one_column: bool) -> tuple[Array, list[Row]]:
    """Return values[row, column], NaN where a field is no number, and the rows that have any."""
    sample = [len(without_note(fields(row.text, one_column))) for row in rows[:_CHUNK]]
    counts = Counter(filter(None, sample))
    width = max(counts, key=lambda n: (counts[n], n))
    mark = separator(rows[0].text, one_column)
    blocks, kept, marks = [], list[Row](), DecimalMarks()
    for start in range(0, len(rows), _CHUNK):
        chunk = rows[start : start + _CHUNK]
        values = _by_numpy(chunk, mark, marks.has_commas) if start else None
        if values is None or values.shape != (len(chunk), width):
            split = [(row, parts) for row in chunk if (parts := fields(row.text, one_column))]
            values = np.array([_values(*pair, width, marks) for pair in split]).reshape(-1, width)
            chunk = [row for row, _ in split]
        blocks.append(values)
        kept += chunk
    marks.check()
    return np.vstack(blocks), kept


def _by_numpy(rows: Sequence[Row], mark: str | None, commas: bool) -> Array | None:
    text = "\n".join([row.text.strip(f" {mark or ''}") for row in rows])
    if commas and "." in text:
        return None
    text = (text.replace(",", ".") if commas else text).replace("D", "e").replace("d", "e")
    try:
        values = np.loadtxt(text.split("\n"), delimiter=mark, comments=None, quotechar='"', ndmin=2)
    except ValueError:
        return None
    return values if np.all(abs(values) < 1e30) else None


class DecimalMarks:
    """Refuses numbers in which a point or a comma might be separating thousands."""

    def __init__(self) -> None:
        self._first: dict[str, Row] = {}
        self._all_like_thousands = True

    @property
    def has_commas(self) -> bool:
        return "," in self._first

    def see(self, row: Row, field: str) -> None:
        if "," in field:
            self._first.setdefault(",", row)
            self._all_like_thousands &= bool(_THOUSANDS.fullmatch(field))
        elif "." in field:
            self._first.setdefault(".", row)

    def check(self) -> None:
        if len(self._first) == 2:
            raise self._first["."].problem(
                f"this has a decimal point, and line {self._first[','].line} a comma. "
                "Use one decimal mark, and no separators of thousands"
            )
        if self.has_commas and self._all_like_thousands:
            raise self._first[","].problem(
                "the comma may be decimal or separate thousands; use a point, or none"
            )


def _values(row: Row, parts: list[str], width: int, marks: DecimalMarks) -> list[float]:
    if not len(without_note(parts)) <= width <= len(parts):
        raise row.problem(
            f"most rows have {width} column{'s' * (width > 1)}, and this has {len(parts)}. Mend "
            "it (split by "
            "semicolons if the numbers have decimal commas), or put # before the line"
        )
    values = [number(part) for part in parts[:width]]
    for part, value in zip(parts, values, strict=False):
        if value == value:
            marks.see(row, part)
    return values
