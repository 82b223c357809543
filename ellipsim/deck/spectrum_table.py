"""Reading a table of ω and J(ω), as programs, spreadsheets and people write it."""

import math
import re
from typing import NamedTuple

import numpy as np

from ellipsim.algebra import Array

LARGEST_TABLE = 16 * 1024 * 1024
MOST_ROWS = 250_000

_NUMBER = re.compile(
    r"([-+]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+))(?:[eEdD]([-+]?[0-9]+)|([-+][0-9]{3}))?"
)
_COMMENT = re.compile(r"#|^\s*[!%@]|(?<=\s)!|//")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2},[0-9]{3}")


class _Row(NamedTuple):
    line: int
    fields: list[str]

    def problem(self, text: str) -> ValueError:
        return ValueError(f"line {self.line} ({' | '.join(self.fields)[:60]}): {text}")


def parse_table(text: str) -> tuple[Array, Array]:
    """Return ω in rising order and J. ValueError names the line and the cause."""
    if text.count("\n") > MOST_ROWS:
        raise ValueError(f"has more than the limit of {MOST_ROWS:,} lines; thin it out")
    lines = enumerate(text.replace("−", "-").split("\n"), 1)
    rows = [row for k, line in lines if (row := _Row(k, _fields(line[:1000]))).fields]
    first = next((k for k, row in enumerate(rows) if not _is_heading(row.fields)), len(rows))
    data = rows[first:]
    if len(data) < 3:
        raise ValueError("needs at least three rows, each with ω and then J(ω)")
    values = np.array([_numbers(row) for row in data])
    _check_decimal_marks(data)
    if (
        first
        and len(rows[first - 1].fields) == 2
        and re.match(r"(?i)j\b", rows[first - 1].fields[0])
    ):
        values = values[:, ::-1]  # the header says that J comes first
    order = np.argsort(values[:, 0], kind="stable")
    omega, density = values[order].T
    if omega[0] < 0:
        raise data[order[0]].problem("ω is negative; keep only the rows with ω ≥ 0")
    for k in np.flatnonzero((np.diff(omega) == 0) & (np.diff(density) != 0))[:1]:
        raise data[order[k + 1]].problem(f"this ω has another J on line {data[order[k]].line}")
    if omega[0] == 0 and abs(density[0]) > 1e-9 * abs(density).max():
        raise data[order[0]].problem("J(0) must be 0, or Λ is infinite. Is this column J/ω?")
    keep = (omega > 0) & (np.diff(omega, prepend=0) > 0)
    if keep.sum() < 2 or density[keep].max() <= 0:
        raise ValueError("needs two or more frequencies above zero, and some J above zero")
    return omega[keep], density[keep]


def _fields(line: str) -> list[str]:
    """Split a line. A comma separates only where nothing else does; otherwise it is decimal."""
    line = _COMMENT.split(line, maxsplit=1)[0].strip()
    if quoted := re.fullmatch(
        r'"([^"]*)"\s*,\s*"?([^"]*?)"?[,\s]*|([^",]*),\s*"([^"]*)"[,\s]*', line
    ):
        parts = [part for part in quoted.groups() if part is not None]
    elif re.search(r"[;|]", line):
        parts = re.split(r"[;|]", line)
    elif re.search(r"\s,|,\s|^[^\s,]*,[^\s,]*,", line) or len(line.split()) == 1:
        parts = line.split(",")
    else:
        parts = line.split("\t") if "\t" in line else line.split()
    parts = [part.strip().strip("\"'").strip() for part in parts]
    parts = [part for part in parts if part]
    numeric = [bool(_NUMBER.fullmatch(part)) for part in parts]
    return parts[:2] if numeric[:2] == [True, True] and not any(numeric[2:]) else parts  # a note


def _is_heading(fields: list[str]) -> bool:
    """Return whether a line is a title or a header, and not a row of data with a slip in it."""
    if not re.match(r"(?i)[-+]?([.,]?[0-9]|(nan|inf)$)", fields[0]):
        return True
    words = " ".join(fields).split()
    return len(words) > 2 and sum(bool(re.match(r"[^\W\d]", word)) for word in words) >= 2


def _numbers(row: _Row) -> list[float]:
    if len(row.fields) != 2:
        raise row.problem(
            f"a row needs two columns, ω and J(ω), and this has {len(row.fields)}. Keep just those "
            "two (split by semicolons if the numbers have decimal commas), or put # before the line"
        )
    values = []
    for field in row.fields:
        found = _NUMBER.fullmatch(field)
        value = (
            float(f"{found[1].replace(',', '.')}e{found[2] or found[3] or 0}")
            if found
            else math.nan
        )
        if not abs(value) < 1e30:
            raise row.problem(
                f"{field[:30]} is not a plain finite number. Mend it, or put # before the line"
            )
        values.append(value)
    return values


def _check_decimal_marks(rows: list[_Row]) -> None:
    """Refuse numbers in which a point or a comma might be separating thousands."""
    commas = [(row, field) for row in rows for field in row.fields if "," in field]
    if commas and (mixed := next((row for row in rows if "." in "".join(row.fields)), None)):
        raise mixed.problem(
            f"this has a decimal point, and line {commas[0][0].line} a comma. "
            "Use one decimal mark, and no separators of thousands"
        )
    if commas and all(_THOUSANDS.fullmatch(field) for _, field in commas):
        raise commas[0][0].problem(
            "the comma may be decimal or separate thousands; use a point, or none"
        )
