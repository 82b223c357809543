"""The [sweep] table: a grid of calculations over any keys of a deck."""

import contextlib
import itertools
import math
import re
from collections.abc import Iterable, Iterator
from typing import Any

from ellipsim import units
from ellipsim.errors import SettingError

MOST_POINTS = 10_000


def sweep_axes(table: Any) -> dict[str, list[Any]]:
    """Return the values of each swept key. Dotted keys may be quoted or not."""
    if not isinstance(table, dict):
        raise SettingError('sweep: must be a table, with lines like "model.epsilon" = [0, 2, 4]')
    axes: dict[str, list[Any]] = {}
    problems = []
    for key, values in _flattened(table):
        if key in axes:
            problems.append(f"sweep.{key}: this key is repeated; keep one of its lists")
        elif not isinstance(values, list) or not values:
            problems.append(f"sweep.{key}: must be a list of one or more values, as in [0, 2, 4]")
        elif len({_label(value) for value in values}) < len(values):
            problems.append(f"sweep.{key}: lists a value twice; keep one")
        axes[key] = values
    if problems:
        raise SettingError(*problems)
    if (size := math.prod(map(len, axes.values()))) > MOST_POINTS:
        count = f"{size:,}" if size < 10**15 else "too many"
        raise SettingError(f"sweep: has {count} points, and the limit is {MOST_POINTS:,}; split it")
    return axes


def sweep_points(axes: dict[str, list[Any]]) -> dict[str, dict[str, Any]]:
    """Return the values at each point, under a name that is fit for its file.

    Names come from the values and not the positions, so a sweep can gain values and continue.
    """
    last = [key.rpartition(".")[2] for key in axes]
    short = [k if last.count(name) > 1 else name for k, name in zip(axes, last, strict=True)]
    points: dict[str, dict[str, Any]] = {}
    taken: set[str] = set()
    for values in itertools.product(*axes.values()):
        pairs = zip(short, map(_label, values), strict=True)
        text = ",".join(label if key == "kind" else f"{key}={label}" for key, label in pairs)
        name = stem = re.sub(r"[^A-Za-z0-9=,.+-]+", "_", text).lstrip(".-")[:150]
        for copy in itertools.count(2):
            if name.lower() not in taken:
                break
            name = f"{stem}~{copy}"
        taken.add(name.lower())
        points[name] = dict(zip(axes, values, strict=True))
    return points


def _label(value: Any) -> str:
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _flattened(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def numeric_columns(rows: list[dict[str, Any]], keys: Iterable[str]) -> list[dict[str, Any]]:
    """Return rows in which a swept quantity is a number, in the unit of a column KEY_unit."""
    for key in keys:
        parts = [units.split(row[key]) if isinstance(row.get(key), str) else None for row in rows]
        unit = next((part[1] for part in parts if part), None)
        with contextlib.suppress(ValueError):  # text that only looks like a quantity
            rows = [
                _with_number(row, key, part, unit) for row, part in zip(rows, parts, strict=True)
            ]
    return rows


def _with_number(
    row: dict[str, Any], key: str, quantity: tuple[float, str] | None, unit: str | None
) -> dict[str, Any]:
    if unit is None or key not in row:
        return row
    value = units.in_unit(*quantity, unit) if quantity else float(row[key])
    place, cells = list(row).index(key), list(row.items())
    return dict([*cells[:place], (key, value), (f"{key}_unit", unit), *cells[place + 1 :]])
