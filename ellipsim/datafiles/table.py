"""The one reader of users' files of numbers: text, JSON or .npy. ValueError names the cause."""

import contextlib
import io
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ellipsim.algebra import Array
from ellipsim.datafiles.encoding import decode
from ellipsim.datafiles.table_text import Row, fields, is_data, number, rows_of_numbers

LARGEST_TABLE = 256 * 1024 * 1024
MOST_ROWS = 5_000_000
_MOST_HEADINGS = 20_000

_AXIS = re.compile(r"(?i)(ω|omega|w|freq.*|wavenum.*|nu|t|time.*|mode|index|step|frame)(\W|_|$)")
"""A comment is taken for the header only if it has a word like these."""


@dataclass(frozen=True)
class DataTable:
    """The numbers of a file as values[row, column], with NaN where a field is not one."""

    values: Array
    names: Sequence[str] = ()
    """One for each column, if there is a header."""
    heading: str = ""
    """All that stands above the numbers."""
    rows: Sequence[Row] = ()

    def problem(self, row: int, cause: str) -> ValueError:
        """Return an error that points at a row."""
        return self.rows[row].problem(cause) if self.rows else ValueError(f"row {row + 1}: {cause}")

    def place(self, row: int) -> str:
        return f"line {self.rows[row].line}" if self.rows else f"row {row + 1}"

    def name(self, column: int) -> str:
        return self.names[column] if self.names else ""

    def column(self, column: int) -> Array:
        """Return a column, which must be all numbers."""
        values = self.values[:, column]
        for row in np.flatnonzero(np.isnan(values))[:1].tolist():
            raise self.problem(
                row, f"column {column + 1} is not a plain finite number. Mend or remove the row"
            )
        return values

    @property
    def numeric(self) -> list[int]:
        """Return the columns that are not labels."""
        return np.flatnonzero(np.isnan(self.values).mean(axis=0) <= 0.5).tolist()

    def counts_rows(self, column: int) -> bool:
        """Return whether a column is an index, which rises by one from row to row."""
        values = self.values[:, column]
        return bool(values[0] % 1 == 0 and np.all(np.diff(values) == 1))

    def named(self, pattern: str) -> list[int]:
        """Return the columns whose names match."""
        return [k for k in self.numeric if re.search(pattern, self.name(k), re.IGNORECASE)]

    def pair(self, given: Sequence[int] | None, patterns: tuple[str, str], what: str) -> list[int]:
        """Return the two columns that the deck gives (from 1), the header names, or that are left.

        An index is passed over only beside a column that is in order, as an axis is.
        """
        if given:
            return self.checked(given, "columns")
        free = self.numeric
        first, second = (self.named(pattern) for pattern in patterns)
        if len(first) == len(second) == 1 and first != second:
            return first + second
        if len(free) == 3 and self.counts_rows(free[0]) and first != free[:1]:
            steps = np.diff(self.values[:, free[1]])
            free = free[1:] if np.all(steps >= 0) or np.all(steps <= 0) else free
        if len(free) < 2:
            raise ValueError(f"needs two columns, {what}, and has {len(free)}")
        if len(free) > 2:
            raise self.problem(
                0,
                f"there are {self.described()}. Say which two are {what}, as in columns = [1, 2] "
                "(or split by semicolons, if the numbers have decimal commas)",
            )
        return free[::-1] if second == free[:1] and first != second else free

    def checked(self, given: Sequence[int], key: str) -> list[int]:
        """Return columns that a deck counts from 1."""
        if max(given) > self.values.shape[1]:
            raise ValueError(f"has {self.described()}, and {key} asks for number {max(given)}")
        return [column - 1 for column in given]

    def described(self) -> str:
        count, names = self.values.shape[1], ", ".join(self.names)[:100]
        return f"{count} column{'s' * (count > 1)}" + f" ({names})" * bool(names)


def read_table(data: bytes, series: bool = False) -> DataTable:
    """Return the table in a file. A ``series`` may have one column, in which a comma is decimal."""
    if data.startswith(b"\x93NUMPY"):
        return _from_npy(data)
    if data.startswith((b"PK\x03\x04", b"\x1f\x8b")):
        raise ValueError("is compressed, as .xlsx, .npz and .gz are; save it as text or as .npy")
    return parse_table(decode(data), series)


def parse_table(text: str, series: bool = False) -> DataTable:
    """Return the table in a text."""
    if text.count("\n") > MOST_ROWS:
        raise ValueError(f"has more than the limit of {MOST_ROWS:,} lines; thin it out")
    text = text.replace("−", "-")
    if re.match(r"\s*[\[{]", text):
        with contextlib.suppress(json.JSONDecodeError, RecursionError):
            return _from_json(json.loads(text))
        text = re.sub(r"\]\s*?,?[ \t]*\[", "\n", text).replace("[", " ").replace("]", " ")
    rows = [Row(k, line) for k, line in enumerate(text.split("\n"), 1) if line.strip()]
    first = _first_data(rows)
    data = rows[first:]
    if len(data) > 2 and fields(data[0].text) == [str(len(data) - 1)] and fields(data[1].text)[1:]:
        data = data[1:]  # the number of rows
    one_column = series and _has_decimal_commas(data[:200])
    values, data = rows_of_numbers(data, one_column)
    above = [row.text[:2000] for row in rows[:first]]
    return DataTable(values, _names(above, values.shape[1]), "\n".join(above), data)


def _first_data(rows: list[Row]) -> int:
    split = []
    for k, row in enumerate(rows[:_MOST_HEADINGS]):
        split.append(fields(row.text))
        if is_data(split[-1], labelled=False):
            return k
    for k, parts in enumerate(split):
        if is_data(parts, labelled=True):
            return k
    raise ValueError("has no rows of numbers")


def _has_decimal_commas(rows: list[Row]) -> bool:
    """Return whether rows such as 1,25 are one number, and not a time and a whole number."""
    found = [re.fullmatch(r"\s*([-+]?\d+)(,\d+([eEdD][-+]?\d+)?)?\s*", row.text) for row in rows]
    whole = [int(match[1][:18]) for match in found if match]
    steps = set(np.diff(whole).tolist())
    return len(whole) > 0.9 * len(rows) and (len(steps) > 1 or steps == {0})


def _names(above: list[str], width: int) -> list[str]:
    """Return the names of the columns, from xvg's labels or the nearest line that has as many."""
    labels = dict(
        re.findall(r'@\s*(xaxis|yaxis|s\d+)\s+(?:label|legend)\s+"(.*)"', "\n".join(above))
    )
    if labels:
        series = [f"{labels.get(f's{k}', '')} {labels.get('yaxis', '')}" for k in range(width - 1)]
        return [name.strip() for name in (labels.get("xaxis", ""), *series)]
    for line in above[::-1][:4]:
        bare = re.sub(r"^\s*([#!%]+|//)", "", line).strip()
        joined = re.sub(
            r" ([(\[/])", r"\1", re.sub(r"(?i)huang\W+rhys( factor)?", "Huang-Rhys", bare)
        )
        for names in (fields(bare), re.split(r"\s{2,}", bare), fields(joined)):
            if re.match(r"\s*[,;\t]", line) and len(names) == width - 1:
                names = ["index", *names]  # which pandas and R leave without a name
            if len(names) == width and (bare == line.strip() or any(map(_AXIS.match, names))):
                return names
    return []


def _from_json(data: Any) -> DataTable:
    names: list[str] = []
    if isinstance(data, dict):
        names = [name for name, value in data.items() if isinstance(value, list)]
        if len(names) == 1:
            return _from_json(data[names[0]])
        if len({len(data[name]) for name in names}) != 1:
            raise ValueError("is JSON, but holds neither a list of rows nor lists of one length")
        data = list(map(list, zip(*(data[name] for name in names), strict=True)))
    elif data and all(isinstance(row, dict) for row in data):
        names = list(data[0])
        data = [[row.get(name) for name in names] for row in data]
    rows = [row if isinstance(row, list) else [row] for row in data]
    if rows and all(isinstance(cell, str) and number(cell) != number(cell) for cell in rows[0]):
        names, rows = rows[0], rows[1:]
    if len({len(row) for row in rows}) != 1:
        raise ValueError("is JSON, but has no rows, or rows of different lengths")
    values = [[c if isinstance(c, float) else number(str(c)) for c in row] for row in rows]
    return _from_array(np.array(values, float), names)


def _from_npy(data: bytes) -> DataTable:
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
        names = list(array.dtype.names or ())
        array = np.column_stack([array[name] for name in names]) if names else array
    except Exception:  # NumPy's parser raises many types
        raise ValueError("is a .npy file that is damaged, or that holds Python objects") from None
    if array.dtype.kind not in "iuf" or array.ndim not in (1, 2):
        raise ValueError(
            f"holds {array.dtype.name} of shape {array.shape}; save real numbers in rows and "
            "columns"
        )
    return _from_array(array.astype(float), names)


def _from_array(values: Array, names: list[str]) -> DataTable:
    """An array with far more columns than rows is taken to hold one quantity in each row."""
    if not values.size:
        raise ValueError("has no rows of numbers")
    values = values.reshape(len(values), -1)
    if not names and values.shape[1] > max(8, 2 * len(values)):
        values = values.T
    names = names if len(names) == values.shape[1] else []
    return DataTable(np.where(abs(values) < 1e30, values, np.nan), names, " ".join(names))
