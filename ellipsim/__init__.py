"""Nonadiabatic dynamics, rates and spectra, by trajectories and exactly.

The names in ``__all__`` are the public interface; every module below is internal.
"""

from typing import TYPE_CHECKING, Any

from ellipsim.errors import EllipsimError, InputError, RunError
from ellipsim.version import __version__

if TYPE_CHECKING:
    from ellipsim.api import Result, load, run, table

__all__ = [
    "EllipsimError",
    "InputError",
    "Result",
    "RunError",
    "__version__",
    "load",
    "run",
    "table",
]


def __getattr__(name: str) -> Any:
    """Import NumPy and the rest only when they are needed, so that the command starts quickly."""
    if name not in __all__:
        raise AttributeError(f"module 'ellipsim' has no attribute {name!r}")
    from ellipsim import api

    return getattr(api, name)
