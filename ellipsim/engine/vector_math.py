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
def _split_exp(x: float) -> tuple[float, float]:
    """Return a power of two s and a small p such that exp x = s (1 + p)."""
    x = -708.0 if x < -708.0 else x
    x = 710.0 if x > 710.0 else x
    shifted = x * 1.4426950408889634 + _ROUNDER
    k = shifted - _ROUNDER
    r = (x - k * _LN2[0]) - k * _LN2[1]
    r2, c = r * r, _EXP
    r4 = r2 * r2  # Estrin's scheme: its short chains of operations run side by side
    low = (c[0] + c[1] * r) + r2 * (c[2] + c[3] * r)
    middle = (c[4] + c[5] * r) + r2 * (c[6] + c[7] * r)
    high = (c[8] + c[9] * r) + r2 * (c[10] + c[11] * r)
    return _from_bits((_bits(shifted) + 1023) << 52), r + r2 * (low + r4 * (middle + r4 * high))


@inline
def exp(x: float) -> float:
    """Return exp x."""
    scale, p = _split_exp(x)
    return 0.0 if x < -708.0 else scale * (1 + p)


@inline
def tanh(x: float) -> float:
    """Return tanh x, from the same series as exp(−|x|) so that a kernel with both shares it."""
    scale, p = _split_exp(-abs(x))
    less_one = scale * p + (scale - 1)
    squared_less_one = less_one * (less_one + 2)
    return math.copysign(squared_less_one / (2 + squared_less_one), x)


@inline
def tan(x: float) -> float:
    """Return tan x, by Lambert's continued fraction on [−π/4, π/4]."""
    shifted = x * 0.6366197723675814 + _ROUNDER
    k = shifted - _ROUNDER
    r = (x - k * _HALF_PI[0]) - k * _HALF_PI[1]
    s = r * r
    s2 = s * s
    above = r * ((34459425 - 4729725 * s) + s2 * ((135135 - 990 * s) + s2))
    below = (34459425 - 16216200 * s) + s2 * ((945945 - 13860 * s) + 45 * s2)
    odd = _bits(shifted) & 1
    return (-below if odd else above) / (above + 1e-100 if odd else below)


@inline
def sin(x: float) -> float:
    """Return sin x."""
    t = tan(0.5 * x)
    return 2 * t / (1 + t * t)


@inline
def cos(x: float) -> float:
    """Return cos x."""
    t = tan(0.5 * x)
    return (1 - t * t) / (1 + t * t)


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
