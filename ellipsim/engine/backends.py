"""The choice of what executes the elementwise kernels."""

from collections.abc import Callable, Sequence

from ellipsim.engine import numpy_backend
from ellipsim.engine.tracing import Function, trace
from ellipsim.errors import InputError, missing_extra


def kernel(
    backend: str, function: Function, rows: Sequence[int], width: int
) -> Callable[..., None]:
    """Return a fast equivalent of ``function``, for blocks of shape [rows[k], width]."""
    if backend == "numpy":
        return numpy_backend.build(trace(function, rows), width)
    from ellipsim.engine import numba_backend

    return numba_backend.build(trace(function, rows, numba_backend.OWN_FUNCTIONS))


def looped(backend: str, function: Function, arguments: str, fused: bool = True) -> Function:
    """Return a fast form of a function that loops over ``lanes``, given its arguments' types.

    Unless products and sums may be ``fused``, it rounds as NumPy does.
    """
    if backend == "numpy":
        return function
    from ellipsim.engine import numba_backend

    return numba_backend.build_loops(function, arguments, fused)


def choose_backend(requested: str, traceable: bool) -> str:
    """Return the back end to use: for ``auto``, numba if it is installed and works."""
    if requested not in ("auto", "numpy", "numba"):
        raise InputError(f"the back end {requested} is unknown. Allowed: auto, numpy, numba")
    if not traceable:
        if requested == "numba":
            raise InputError("a Python model runs on NumPy; drop --backend numba, or use formulas")
        return "numpy"
    obstacle = None if requested == "numpy" else _numba_obstacle()
    if requested == "numba" and obstacle:
        raise obstacle
    return "numpy" if requested == "numpy" or obstacle else "numba"


def _numba_obstacle() -> InputError | None:
    try:
        import numba
    except ImportError:  # it also refuses a NumPy that is too new for it
        return missing_extra("--backend numba", "fast")
    if getattr(numba.config, "DISABLE_JIT", False):
        return InputError("--backend numba cannot compile while NUMBA_DISABLE_JIT is set; unset it")
    return None
