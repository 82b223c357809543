"""Where compiled code is kept on disk. Its names are hashes of all that goes into it."""

import contextlib
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path


def stored_code(key: str) -> bytes | None:
    """Return the machine code of a key, if it is there and whole."""
    for folder in cache_folders():
        with contextlib.suppress(OSError):
            data = _path(folder, key).read_bytes()
            if hashlib.sha256(data[32:]).digest() == data[:32]:
                return data[32:]
    return None


def store_code(key: str, code: bytes) -> None:
    for folder in cache_folders():
        with contextlib.suppress(OSError):
            _path(folder, key).write_bytes(hashlib.sha256(code).digest() + code)
            return


def _path(folder: Path, key: str) -> Path:
    return folder / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.code"


def cache_folders() -> Iterator[Path]:
    """Yield the folders for the cache that this user owns and can write, best first."""
    user = os.getuid() if hasattr(os, "getuid") else 0
    choices: list[Callable[[], Path]] = [
        lambda: Path(os.environ["ELLIPSIM_CACHE"]),
        lambda: Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "ellipsim",
        lambda: Path(tempfile.gettempdir()) / f"ellipsim-cache-{user}",
    ]
    for choice in choices:
        try:
            folder = choice().absolute()
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            usable = folder.stat().st_uid == user and os.access(folder, os.W_OK)
        except (KeyError, OSError, RuntimeError):
            continue
        if usable:
            yield folder
