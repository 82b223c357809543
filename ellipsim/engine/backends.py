"""The choice of what executes the elementwise kernels."""

from collections.abc import Callable, Sequence

from ellipsim.engine import numpy_backend
from ellipsim.engine.tracing import Function, trace
from ellipsim.errors import SettingError
from ellipsim.models.base import Model


def kernel(
    backend: str, function: Function, rows: Sequence[int], width: int
) -> Callable[..., None]:
    """Return a fast equivalent of ``function``, for blocks of shape [rows[k], width]."""
    return numpy_backend.build(trace(function, rows), width)


def choose_backend(requested: str, model: Model) -> str:
    """Return the back end to use."""
    if requested not in ("auto", "numpy"):
        raise SettingError(f"backend: {requested} is unknown. Allowed: auto, numpy")
    return "numpy"
