"""The choice of what executes the elementwise kernels."""

from collections.abc import Callable, Sequence

from ellipsim.engine import numpy_backend
from ellipsim.engine.tracing import Function, trace


def kernel(backend: str, function: Function, rows: Sequence[int], width: int) -> Callable[..., None]:
    """Return a fast equivalent of ``function``, for blocks of shape [rows[k], width]."""
    return numpy_backend.build(trace(function, rows), width)
