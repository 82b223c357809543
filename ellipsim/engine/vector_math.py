"""Elementary functions for compiled kernels, good to a few units in the last place.

A call to the C library would stop a loop from being vectorized. These have no calls and no
branches, hold for arguments of any size that a trajectory can meet, and pass NaN on.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic, register_jitable

OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy"}
"""Of the fast-math flags only fused multiply-adds, so that NaN and infinity keep their meaning."""

inline = register_jitable(forceinline=True, **OPTIONS)

_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the lowest bits
_LN2 = (0.6931471803691238, 1.9082149292705877e-10)  # in two parts, the first of few bits
_HALF_PI = (1.5707963267341256, 6.077100506506192e-11)
_EXP = tuple(1 / math.factorial(k) for k in range(2, 14))
_ATANH = tuple(2 / k for k in range(3, 23, 2))
_ROOT_HALF_BITS = int(np.float64(0.5**0.5).view(np.int64))


def _cast(source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return intrinsic(lambda typing_context, value: (target(source), generate))


_bits, _from_bits = _cast(types.float64, types.int64), _cast(types.int64, types.float64)


@inline
def _reduced(x: float) -> tuple[float, float]:
    """Return a power of two s and a small r such that exp x = s exp r, for x from −708 to 710."""
    shifted = x * 1.4426950408889634 + _ROUNDER
    k = shifted - _ROUNDER
    return _from_bits((_bits(shifted) + 1023) << 52), (x - k * _LN2[0]) - k * _LN2[1]


@inline
def exp(x: float) -> float:
    """Return exp x."""
    scale, r = _reduced(710.0 if x > 710.0 else x)
    r2, c = r * r, _EXP
    r4 = r2 * r2  # Estrin's scheme: its short chains of operations run side by side
    low = (c[0] + c[1] * r) + r2 * (c[2] + c[3] * r)
    middle = (c[4] + c[5] * r) + r2 * (c[6] + c[7] * r)
    high = (c[8] + c[9] * r) + r2 * (c[10] + c[11] * r)
    return 0.0 if x < -708.0 else scale * (1 + (r + r2 * (low + r4 * (middle + r4 * high))))


@inline
def _tanh_and_sech(x: float) -> tuple[float, float]:
    """Return both for |x|, from one division and Padé's fraction for exp(−|x|).

    A kernel that calls for each shares the work. Beyond 340, sech stays at 1e-148.
    """
    scale, r = _reduced(-340.0 if abs(x) > 340.0 else -abs(x))
    s = r * r
    even, odd = 30240 + s * (3360 + 30 * s), r * (15120 + s * (420 + s))
    above, below = scale * (even + odd), even - odd
    difference = (1 - scale) * (even + odd) - (odd + odd)  # of those two, without cancellation
    inverse = 1 / (above * above + below * below)
    shared = (above + above) * inverse
    tangent = 1 - shared * above if abs(x) > 1 else difference * (above + below) * inverse
    return tangent, shared * below


@inline
def tanh(x: float) -> float:
    """Return tanh x."""
    return math.copysign(_tanh_and_sech(x)[0], x)


@inline
def sech(x: float) -> float:
    """Return 1/cosh x."""
    return _tanh_and_sech(x)[1]


@inline
def _tangent_fraction(x: float) -> tuple[float, float, float]:
    """Return p and q with tan x = p/q, and p² + q², by Lambert's fraction on [−π/4, π/4]."""
    shifted = x * 0.6366197723675814 + _ROUNDER
    k = shifted - _ROUNDER
    r = (x - k * _HALF_PI[0]) - k * _HALF_PI[1]
    s = r * r
    above = r * (34459425 + s * (-4729725 + s * (135135 + s * (s - 990))))
    below = 34459425 + s * (-16216200 + s * (945945 + s * (45 * s - 13860)))
    odd = _bits(shifted) & 1
    return -below if odd else above, above if odd else below, above * above + below * below


@inline
def tan(x: float) -> float:
    """Return tan x."""
    p, q, _ = _tangent_fraction(x)
    return p / (q + 1e-100)


@inline
def sin_twice(x: float) -> float:
    """Return sin 2x."""
    p, q, square = _tangent_fraction(x)
    return (p + p) / square * q


@inline
def versin_twice(x: float) -> float:
    """Return 1 − cos 2x."""
    p, _, square = _tangent_fraction(x)
    return (p + p) / square * p


@inline
def sin(x: float) -> float:
    """Return sin x."""
    return sin_twice(0.5 * x)


@inline
def cos(x: float) -> float:
    """Return cos x."""
    p, q, square = _tangent_fraction(0.5 * x)
    return (q - p) * (q + p) / square


@inline
def log(x: float) -> float:
    """Return ln x, by the series of 2 artanh((m − 1)/(m + 1)) for a mantissa m near 1."""
    k = (_bits(x) - _ROOT_HALF_BITS) >> 52
    m = _from_bits(_bits(x) - (k << 52))
    z = (m - 1) / (m + 1)
    s, c = z * z, _ATANH
    s2 = s * s
    s4 = s2 * s2
    low = (c[0] + c[1] * s) + s2 * (c[2] + c[3] * s)
    high = (c[4] + c[5] * s) + s2 * (c[6] + c[7] * s) + s4 * (c[8] + c[9] * s)
    exponent = _from_bits(k + _bits(_ROUNDER)) - _ROUNDER
    value = exponent * 0.6931471805599453 + z * (2 + s * (low + s4 * high))
    value = value if x < math.inf else x
    return value if x > 0 else (-math.inf if x == 0 else math.nan)
