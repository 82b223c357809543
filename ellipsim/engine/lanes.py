"""Loops that are written once, for code that is too large or too integral to trace.

In ``for n in lanes(count)``, NumPy takes one turn in which n is a whole slice, and numba compiles a
loop that it can vectorize. So the body must be elementwise in n, and must not keep a plain alias of
an element that it goes on to overwrite. It may use ``np``, ``tan`` and other such functions.
"""

from typing import Any

import numpy as np

TILE = 64
"""The trajectories that compiled code takes through many steps at a time."""

tan = np.tan


def lanes(*bounds: int) -> Any:
    return (slice(*bounds),)
