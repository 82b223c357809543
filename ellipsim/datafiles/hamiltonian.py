"""Reading a real symmetric matrix, as people type and save one. ValueError names the cause."""

import csv
import math
import re
from collections.abc import Iterator
from itertools import dropwhile, takewhile

import numpy as np

from ellipsim.algebra import Array
from ellipsim.datafiles.encoding import decode
from ellipsim.datafiles.table import read_table
from ellipsim.datafiles.table_text import DecimalMarks, Row, fields, number, separator

MOST_SITES = 64
LARGEST_MATRIX = 2 * 1024 * 1024

Rows = list[list[float]]


def symmetric(rows: Rows) -> Array:
    """Return the matrix of whole rows, or of a triangle with its diagonal."""
    size, lengths = len(rows), [len(row) for row in rows]
    if not 2 <= size <= MOST_SITES:
        raise ValueError(f"has {size} row{'s' * (size != 1)}, and needs 2 to {MOST_SITES}")
    if not _is_matrix(rows):
        shown = ", ".join(map(str, lengths[:12])) + ", …" * (size > 12)
        raise ValueError(
            f"has {size} rows, of {shown} numbers. Give each row on one line, and either all of "
            "it or a triangle with its diagonal"
        )
    matrix = np.zeros((size, size))
    for k, row in enumerate(rows):
        first = size - len(row) if lengths[0] == size else 0
        matrix[k, first : first + len(row)] = row
    if not (np.tril(matrix, -1).any() and np.triu(matrix, 1).any()):
        return matrix + matrix.T - np.diag(np.diag(matrix))
    excess = abs(matrix - matrix.T) - 1e-9 * abs(matrix - np.diag(np.diag(matrix))).max()
    n, m = np.unravel_index(excess.argmax(), excess.shape)
    if excess[n, m] > 0:
        raise ValueError(
            f"is not symmetric: row {n + 1}, column {m + 1} differs from row {m + 1}, column "
            f"{n + 1} ({matrix[n, m]:.10g} and {matrix[m, n]:.10g}). Mend one, or give a triangle"
        )
    return (matrix + matrix.T) / 2


def _is_matrix(rows: Rows) -> bool:
    size, rising = len(rows), list(range(1, len(rows) + 1))
    return size > 1 and [len(row) for row in rows] in ([size] * size, rising, rising[::-1])


def read_matrix(data: bytes) -> tuple[Array, str]:
    """Return the matrix in a file, and the words above it."""
    if data.startswith((b"\x93NUMPY", b"PK\x03\x04", b"\x1f\x8b")):
        values = read_table(data).values
        if np.isnan(values).any():
            raise ValueError("holds something that is not a finite number")
        return symmetric(values.tolist()), ""
    rows, heading = _rows_of(decode(data).replace("−", "-"))
    readings, elements = list(filter(_is_matrix, _without_numbering(rows))), _of_elements(rows)
    if readings[1:] and not elements:
        raise ValueError(
            "its first row may be the sites' numbers, or energies. If numbers, put # before it and "
            "remove any column of them; if energies, type the matrix into the deck"
        )
    return symmetric(elements or next(iter(readings), rows)), heading


def _rows_of(text: str) -> tuple[Rows, str]:
    """Return the rows of numbers without their labels, and the lines that begin with a word."""
    if nested := re.search(r"\[\s*\[", text):  # JSON, or what Python prints
        inner = re.findall(r"\[([^\[\]]*)\]", text[nested.start() :])
        text = "\n".join(" ".join(row.replace(",", " ").split()) for row in inner)
    lines = [Row(k, line) for k, line in enumerate(text.split("\n"), 1) if fields(line)]
    longest = max((line.text for line in lines), key=lambda t: sum(map(str.isdigit, t)), default="")
    mark, rows, marks = _separator(longest), [], DecimalMarks()
    for line in lines:
        cells = _cells(line.text, mark)
        values = [number(cell) if cell else 0.0 for cell in cells]
        if values and not np.isnan(values).any():
            rows.append(values)
            for cell in cells:
                marks.see(line, cell)
        elif rows or _is_spoilt_row(values):
            raise line.problem("this is not a row of plain, finite, real numbers; mend it")
    if not rows:
        raise ValueError("has no rows of real numbers")
    marks.check()
    return rows, " ".join(re.findall(r"(?m)^\W*[^\W\d].*", text))[:500]


def _is_spoilt_row(values: list[float]) -> bool:
    """Tell a first row with a slip in it from a heading. Without it a triangle is still whole."""
    numbers = [value for value in values if not math.isnan(value)]
    return len(numbers) > len(values) - len(numbers) and not _counts(numbers)


def _separator(line: str) -> str | None:
    """Return what splits a line that may begin with a label, or None for spaces."""
    line = line.partition("#")[0].strip()
    rest = next(csv.reader([line[:100_000]]), [])[1:]
    if rest and not re.search("[;|\t]", line) and not any(" " in cell.strip() for cell in rest):
        return "," if len(rest) > 1 or " " not in line else separator(line)
    return separator(line)


def _cells(line: str, mark: str | None) -> list[str]:
    """Return the cells of a line from its first number to its last. A blank between them stays."""
    if mark:
        reader = csv.reader([line.partition("#")[0][:100_000]], delimiter=mark)
        cells = [cell.strip() for cell in next(reader, [])]
    else:
        cells = fields(line, one_column=True)
    cells = list(dropwhile(lambda cell: not cell, cells[::-1]))[::-1]
    words = len(list(takewhile(_is_label, cells)))  # a label has several only if spaces split it
    return list(dropwhile(lambda cell: not cell, cells[min(words, 1) if mark else words :]))


def _is_label(cell: str) -> bool:
    return math.isnan(number(cell)) and not re.match(r"(?i)[-+.\d]+$|nan|inf", cell)


def _counts(values: list[float]) -> bool:
    return values[0] in (0, 1) and all(np.diff(values) == 1)


def _without_numbering(rows: Rows) -> Iterator[Rows]:
    """Yield the readings without a row and a column that number the sites."""
    first, size = rows[0], len(rows) - 1
    rising = all(value % 1 == 0 for value in first) and min(np.diff([0, *first])) > 0
    named = rising and size > 1 and first == [row[0] for row in rows[1:]]
    has_header = named or (_counts(first) and len(first) > 1) or first in ([size], [size, size])
    for body in [rows[1:]] * (has_header and len(rows) > 2) + [rows]:
        if _counts([row[0] for row in body]) or (named and body is not rows):
            yield [row[1:] for row in body]
        yield body


def _of_elements(rows: Rows) -> Rows | None:
    """Return the matrix of a list whose rows are n, m and the element."""
    dimer = [sorted(row[:2]) for row in rows]
    is_dimer = sorted(dimer) in ([[1, 1], [1, 2], [2, 2]], [[0, 0], [0, 1], [1, 1]])
    if (len(rows) < 4 and not is_dimer) or any(
        len(row) != 3 or row[0] % 1 or row[1] % 1 for row in rows
    ):
        return None
    places = np.array(rows)[:, :2]
    if places.min() not in (0, 1) or np.ptp(places) >= MOST_SITES:
        return None
    places = (places - places.min()).astype(int)
    given = {(n, m): row[2] for (n, m), row in zip(places.tolist(), rows, strict=True)}
    if len(given) < len(rows):
        raise ValueError("lists an element twice; keep one")
    sites = range(places.max() + 1)
    return [[given.get((n, m), given.get((m, n), 0.0)) for m in sites] for n in sites]
