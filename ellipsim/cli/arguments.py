"""Reading the values of options."""

import re
from pathlib import Path
from typing import Any

from ellipsim.errors import InputError


def assignments(texts: list[str] | None) -> dict[str, Any]:
    """Return the keys and values of --set."""
    from ellipsim.deck.keys import parse_assignment

    return dict(map(parse_assignment, texts or []))


def element(text: str) -> tuple[int, int]:
    """Return the i and j of --element."""
    if not (found := re.fullmatch(r"[Kk]?([0-3])([0-3])", text)):
        raise InputError(f"--element {text}: write two digits from 0 to 3, as in 13 for K13")
    return int(found[1]), int(found[2])


def check_export(path: Path) -> None:
    """Refuse to write a table or a figure where it cannot go, or over a result or a deck."""
    from ellipsim.results.atomic import check_writable

    if path.suffix.lower() in (".h5", ".hdf5", ".toml"):
        raise InputError(f"{path} is the name of a result or a deck; choose another for this file")
    check_writable(path)
