"""Reading a user's text file however it was saved, and TOML however it was mistyped."""

import os
import re
from pathlib import Path
from typing import Any

import tomli

from ellipsim.caller import worded
from ellipsim.errors import SettingError
from ellipsim.schema.slips import slip

LARGEST_DECK = 256 * 1024
DEEPEST = 16


def read_bytes(path: Path, largest: int) -> bytes:
    """Return the contents of a file of at most ``largest`` bytes."""
    try:
        with path.open("rb") as file:
            data = file.read(largest + 1)
    except (OSError, ValueError) as error:
        raise SettingError(f"cannot be read: {getattr(error, 'strerror', error)}") from None
    if data.startswith(b"\x89HDF"):
        reader = worded("ellipsim analyze", "ellipsim.load")
        raise SettingError(f"is an HDF5 file, not text; {reader} reads results")
    if len(data) > largest:
        raise SettingError(f"is larger than the limit of {largest // 1024} KiB")
    return data


def relative_to(folder: Path, name: str) -> Path:
    """Return the path of a file that a deck names, which may have been written on Windows."""
    return folder / os.path.expanduser(name.strip().replace("\\", "/"))  # noqa: PTH111 (never raises)


def parse_toml(text: str) -> dict[str, Any]:
    """Return the tables of a deck, or name the line and the cause of its first slip."""
    text = re.sub("[\u00a0\u2009\u202f]", " ", text)  # spaces that pasting brings
    too_deep = SettingError(f"nests tables or lists more than {DEEPEST} deep, which is the limit")
    if re.search(rf"""(?m)^[ \t\[]*+(?:[\w"' \t-]++\.){{{4 * DEEPEST}}}""", text):
        raise too_deep
    try:
        tables = tomli.loads(text)
    except tomli.TOMLDecodeError as error:
        line = text.split("\n")[error.lineno - 1].strip()[:200]
        raise SettingError(f"line {error.lineno}: {_cause(line, error.msg)}\n    {line}") from None
    except RecursionError:
        raise too_deep from None
    except ValueError:
        raise SettingError("holds a number with thousands of digits") from None
    if _depth(tables) > DEEPEST:
        raise too_deep
    return tables


def _cause(line: str, message: str) -> str:
    if re.search("overwrite|twice|Duplicate|redefine|mutate", message):
        if line.startswith("["):
            return "this table is repeated; keep one (to add baths, head each with [[bath]])"
        return "this key is repeated; keep one of its values"
    if "Unescaped" in message or "hex value" in message:
        return "a backslash starts an escape; write the text in 'single quotes', or use /"
    code = re.sub(r""""[^"]*"|'[^']*'""", '""', line).partition("#")[0]
    return slip(code) or f"this is not valid TOML ({message})"


def _depth(value: Any) -> int:
    depth, level = 0, [value]
    while level := [item for item in level if isinstance(item, dict | list)]:
        depth += 1
        level = [x for item in level for x in (item.values() if isinstance(item, dict) else item)]
    return depth
