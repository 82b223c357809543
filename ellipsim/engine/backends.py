"""The choice of what executes the elementwise kernels."""

from collections.abc import Callable, Sequence
from functools import cache

from ellipsim.engine import normals, numpy_backend
from ellipsim.engine.tracing import Function, trace
from ellipsim.errors import InputError, missing_extra


def kernel(
    backend: str, function: Function, rows: Sequence[int], width: int
) -> Callable[..., None]:
    """Return a fast equivalent of ``function``, for blocks of shape [rows[k], width]."""
    if backend == "numpy":
        return numpy_backend.build(trace(function, rows), width)
    from ellipsim.engine.compiled.kernels import traced_kernel

    return traced_kernel(function, tuple(rows), width).on_arrays(
        ["f8"] * len(rows), sum(rows) * width
    )


@cache
def noise_filler(backend: str, width: int) -> Function:
    """Return a fast form of ``normals.fill``, for blocks of this width."""
    if backend == "numpy":
        return normals.fill
    from ellipsim.engine.compiled.kernels import noise_kernel

    return noise_kernel(width).on_arrays(["u8", "f8"], 6 * width)


def looped(backend: str, function: Function, arguments: str) -> Function:
    """Return a fast form of a function that loops over ``lanes``, given its arguments' types."""
    if backend == "numpy":
        return function
    from ellipsim.engine.compiled.loops import build_loops

    return build_loops(function, arguments)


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
