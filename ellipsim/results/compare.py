"""Whether two calculations are the same physics."""

import math
from collections.abc import Iterator
from typing import Any

_EFFORT = ("title", "run.trajectories", "run.target_error", "run.seed", "run.batch")
"""Keys that change how many samples there are and which, but not what they estimate."""


def flattened(value: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the dotted keys of nested tables, and their values."""
    if isinstance(value, list) and value and isinstance(value[0], dict):
        value = dict(enumerate(value))
    if isinstance(value, dict):
        for key, item in value.items():
            yield from flattened(item, f"{prefix}{key}.")
    else:
        yield prefix[:-1], value


def differences(old: dict[str, Any], new: dict[str, Any], also: tuple[str, ...] = ()) -> list[str]:
    """Return the keys of two configurations that differ in physics or in ``also``, with values."""
    left, right = dict(flattened(old)), dict(flattened(new))
    return [
        f"{key.removesuffix('.checksum')}: the contents of its file have changed"
        if key.endswith(".checksum") and key in left and key in right
        else f"{key}: {_shown(left.get(key))} there, {_shown(right.get(key))} here"
        for key in left | right
        if (key in also or key not in _EFFORT) and not same(left.get(key), right.get(key))
    ]


def same(left: Any, right: Any) -> bool:
    """Return whether two values are equal, but for the rounding of those that were derived."""
    if isinstance(left, list) and isinstance(right, list):
        return len(left) == len(right) and all(map(same, left, right))
    if isinstance(left, float) and isinstance(right, float):
        return math.isclose(left, right, rel_tol=1e-10)
    return bool(left == right)


def _shown(value: Any) -> str:
    return "not set" if value is None else f"{value:.12g}" if isinstance(value, float) else value
