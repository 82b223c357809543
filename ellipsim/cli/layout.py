"""Fitting prose and tables into a terminal's width, without breaking a word or a number."""

import re
import textwrap
from collections.abc import Iterator, Sequence

_GAP = "  "
_JOINED = re.compile(
    r" (?=±|= |(?:per |(?:fs|ps|ns|kT|eV|K|s)\b|cm⁻¹))|(?<=±) |(?<= =) |(?<= per) "
)
"""The spaces within a quantity."""


def wrapped(text: str, width: int | None) -> str:
    """Return lines that are folded at spaces, under their own indentation."""
    if width is None:
        return text
    lines = []
    for line in text.split("\n"):
        start = re.match(r" *(- |\* |\[\d+\] )?", line)
        indent = " " * (start.end() if start else 0)
        whole = _JOINED.sub("\0", line)
        folded = textwrap.fill(whole, width, subsequent_indent=indent, break_on_hyphens=False)
        lines.append(folded.replace("\0", " ") if len(line) > width else line)
    return "\n".join(lines)


def table_lines(rows: Sequence[Sequence[str]], keys: int, width: int | None) -> Iterator[str]:
    """Yield a table whose first row is its header.

    Columns that do not fit follow in further tables, each led by the first ``keys`` columns.
    """
    from rich.cells import cell_len, set_cell_size

    sizes = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    room = width or sum(sizes) + len(_GAP) * len(sizes)
    if sum(sizes) + len(_GAP) * (len(sizes) - 1) > room:
        spare = max(room // 2, room - max(sizes[keys:], default=0)) - len(_GAP) * keys
        while sum(sizes[:keys]) > max(spare, keys):
            sizes[sizes.index(max(sizes[:keys]))] -= 1
    left = max(room - sum(sizes[:keys]) - len(_GAP) * keys, 12)
    sizes[keys:] = [min(size, left) for size in sizes[keys:]]
    blocks: list[list[int]] = [[]]
    for k in range(keys, len(sizes)):
        if sum(sizes[j] + len(_GAP) for j in blocks[-1]) + sizes[k] > left:
            blocks.append([])
        blocks[-1].append(k)
    for block in blocks:
        columns = [*range(keys), *block]
        if block is not blocks[0]:
            yield ""
        for row in rows:
            cells = [wrapped(row[k], max(sizes[k], 1)).split("\n") for k in columns]
            for depth in range(max(map(len, cells))):
                parts = ["".join(cell[depth : depth + 1]) for cell in cells]
                yield _GAP.join(map(set_cell_size, parts, (sizes[k] for k in columns))).rstrip()
            if row is rows[0]:
                yield "─" * (sum(sizes[k] + len(_GAP) for k in columns) - len(_GAP))
