"""The proof that a long sweep is finished, which spares a repeated command from setting it up.

It is a hidden file in the sweep's folder. It holds only while the request, the program, every file
that the deck reads and every result are as they were. Otherwise the command takes its usual way.
"""

import contextlib
import hashlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ellipsim.version import __version__

_NAME = ".finished"


def write(folder: Path, request: object, inputs: Iterable[Path]) -> None:
    """Record that a request, which reads these files, has left nothing to do."""
    with contextlib.suppress(OSError):
        state = _state(folder, request, [str(path.absolute()) for path in inputs])
        (folder / _NAME).write_text(json.dumps(state))


def holds(folder: Path, request: object) -> bool:
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        recorded = json.loads((folder / _NAME).read_text())
        return bool(recorded == _state(folder, request, recorded["inputs"]))
    return False


def _state(folder: Path, request: object, inputs: Iterable[str]) -> dict[str, Any]:
    results = ((path.name, path.stat()) for path in folder.glob("*.h5"))
    return {
        "version": __version__,
        "request": repr(request),
        "inputs": {name: hashlib.sha256(Path(name).read_bytes()).hexdigest() for name in inputs},
        "results": {name: [status.st_size, status.st_mtime_ns] for name, status in results},
    }
