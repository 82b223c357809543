"""Four things that SciPy has, for the way that every small job takes.

Importing SciPy would be a third of such a job's time. Elsewhere, use SciPy.
"""

import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from ellipsim.algebra import Array

_MANY_DEGREES = 30


def erfc(x: Array) -> Array:
    return np.asarray(np.frompyfunc(math.erfc, 1, 1)(x), float)


def log_ndtr(x: Array) -> Array:
    """Return the logarithm of the normal distribution function, by its asymptote below −30."""
    near, far = np.maximum(x, -30), np.minimum(x, -30)
    asymptote = -(far**2) / 2 - np.log(-far * math.sqrt(2 * math.pi)) - 1 / far**2
    return np.where(x < -30, asymptote, np.log(erfc(-near / math.sqrt(2)) / 2))


def bisect(falling: Callable[[float], float], low: float, high: float, within: float) -> float:
    """Return where a falling function passes through zero."""
    while high - low > within and low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if falling(middle) > 0 else (low, middle)
    return (low + high) / 2


def student_quantile(degrees: int, tail: float) -> float:
    """Return the t that is exceeded with a probability ``tail`` (Abramowitz and Stegun 26.7.5)."""
    if degrees < _MANY_DEGREES:
        from scipy.special import stdtrit

        return float(-stdtrit(degrees, tail))
    z = -NormalDist().inv_cdf(tail)
    terms = [[1], [1, 1], [5, 16, 3], [3, 19, 17, -15], [79, 776, 1482, -1920, -945]]
    return z * sum(
        float(np.polyval(term, z * z)) / (divisor * degrees**order)
        for order, (term, divisor) in enumerate(zip(terms, (1, 4, 96, 384, 92160), strict=True))
    )
