"""Loops that are written once, for code that is too large or too integral to trace.

In ``for n in lanes(count)``, NumPy takes one turn in which n is a whole slice, and numba compiles a
loop that it can vectorize. So the body must be elementwise in n, and must not keep a plain alias of
an element that it goes on to overwrite. It may use ``np``, the names here, and the
functions of its own module and of the engine's modules that it imports from.
"""

from typing import Any

import numpy as np

from ellipsim.algebra import Array

TILE = 64
"""The trajectories that compiled code takes through many steps at a time."""

tan = np.tan


def lanes(*bounds: int) -> Any:
    return (slice(*bounds),)


def product(matrix: Array, rows: Array, out: Array) -> None:
    """Set out[i, lane] to Σ matrix[i, k] rows[k, lane]. Compiled, the lanes must be one tile."""
    np.matmul(matrix, rows, out=out)


def add_product(matrix: Array, rows: Array, out: Array) -> None:
    """Add that product to ``out``."""
    out += matrix @ rows
