"""Elementary functions for compiled kernels, good to a few units in the last place.

The C library takes one number at a time. These are elementwise, have no calls and no
branches, hold for arguments of any size that a trajectory can meet, and pass NaN on.
"""

import math
from typing import NamedTuple

import numpy as np

from ellipsim.algebra import Real

_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the lowest bits
_LN2 = (0.6931471803691238, 1.9082149292705877e-10)  # in two parts, the first of few bits
_HALF_PI = (1.5707963267341256, 6.077100506506192e-11)
_EXP = tuple(1 / math.factorial(k) for k in range(2, 14))
_ATANH = tuple(2 / k for k in range(3, 23, 2))
_ROOT_HALF_BITS, _ROUNDER_BITS = np.array([0.5**0.5, _ROUNDER]).view(np.int64).tolist()


def _bits(x: Real) -> Real:
    return x.view(np.int64)


def _from_bits(bits: Real) -> Real:
    return bits.view(np.float64)


def maximum(a: Real, b: Real) -> Real:
    """Return the larger."""
    return np.where(a == a, np.where(a > b, a, b), a)


def minimum(a: Real, b: Real) -> Real:
    """Return the smaller."""
    return np.where(a == a, np.where(a < b, a, b), a)


def sign(x: Real) -> Real:
    """Return ±1, or 0 at zero."""
    return np.where(abs(x) > 0, np.copysign(1.0, x), x)


def is_positive(x: Real) -> Real:
    """Return 1 above zero, and else 0. Alone here, it does not pass NaN on."""
    return np.where(x > 0, 1.0, 0.0)


def _reduced(x: Real) -> tuple[Real, Real]:
    """Return a power of two s and a small r such that exp x = s exp r, for x from −708 to 710."""
    shifted = x * 1.4426950408889634 + _ROUNDER
    k = shifted - _ROUNDER
    return _from_bits((_bits(shifted) + 1023) << 52), (x - k * _LN2[0]) - k * _LN2[1]


def exp(x: Real) -> Real:
    """Return exp x."""
    scale, r = _reduced(np.where(x > 710, 710, x))
    r2, c = r * r, _EXP
    r4 = r2 * r2  # Estrin's scheme: its short chains of operations run side by side
    low = (c[0] + c[1] * r) + r2 * (c[2] + c[3] * r)
    middle = (c[4] + c[5] * r) + r2 * (c[6] + c[7] * r)
    high = (c[8] + c[9] * r) + r2 * (c[10] + c[11] * r)
    return np.where(x < -708, 0, scale * (1 + (r + r2 * (low + r4 * (middle + r4 * high)))))


class _Decay(NamedTuple):
    """exp(−x) = above/below, by Padé's fraction. A kernel's functions of one x share this work."""

    above: Real
    below: Real
    difference: Real
    """below − above, without cancellation."""
    inverse: Real
    """1/(above² + below²)"""


def _decay(x: Real) -> _Decay:
    """For x ≥ 0. Beyond 340, it stays at 1e-148."""
    scale, r = _reduced(-np.where(x > 340, 340, x))
    s = r * r
    even, odd = 30240 + s * (3360 + 30 * s), r * (15120 + s * (420 + s))
    above, below = scale * (even + odd), even - odd
    difference = (1 - scale) * (even + odd) - (odd + odd)
    return _Decay(above, below, difference, 1 / (above * above + below * below))


def sech(x: Real) -> Real:
    """Return 1/cosh x for x ≥ 0."""
    above, below, _, inverse = _decay(x)
    return (above + above) * inverse * below


def tanh_beside_sech(x: Real) -> Real:
    """Return tanh x for x ≥ 0, to an absolute error of rounding."""
    above, _, _, inverse = _decay(x)
    return 1 - (above + above) * inverse * above


def tanh(x: Real) -> Real:
    """Return tanh x."""
    above, below, difference, inverse = _decay(abs(x))
    near_zero = difference * (above + below) * inverse
    return np.copysign(np.where(abs(x) > 1, tanh_beside_sech(abs(x)), near_zero), x)


def _tangent_fraction(x: Real) -> tuple[Real, Real, Real]:
    """Return p and q with tan x = p/q, and p² + q², by Lambert's fraction on [−π/4, π/4]."""
    shifted = x * 0.6366197723675814 + _ROUNDER
    k = shifted - _ROUNDER
    r = (x - k * _HALF_PI[0]) - k * _HALF_PI[1]
    s = r * r
    above = r * (34459425 + s * (-4729725 + s * (135135 + s * (s - 990))))
    below = 34459425 + s * (-16216200 + s * (945945 + s * (45 * s - 13860)))
    odd = _bits(shifted) & 1 > 0
    return np.where(odd, -below, above), np.where(odd, above, below), above * above + below * below


def tan(x: Real) -> Real:
    """Return tan x."""
    p, q, _ = _tangent_fraction(x)
    return p / (q + 1e-100)


def sin_twice(x: Real) -> Real:
    """Return sin 2x."""
    p, q, square = _tangent_fraction(x)
    return (p + p) / square * q


def versin_twice(x: Real) -> Real:
    """Return 1 − cos 2x."""
    p, _, square = _tangent_fraction(x)
    return (p + p) / square * p


def sin(x: Real) -> Real:
    """Return sin x."""
    return sin_twice(0.5 * x)


def cos(x: Real) -> Real:
    """Return cos x."""
    p, q, square = _tangent_fraction(0.5 * x)
    return (q - p) * (q + p) / square


def log(x: Real) -> Real:
    """Return ln x, by the series of 2 artanh((m − 1)/(m + 1)) for a mantissa m near 1."""
    k = (_bits(x) - _ROOT_HALF_BITS) >> 52
    m = _from_bits(_bits(x) - (k << 52))
    z = (m - 1) / (m + 1)
    s, c = z * z, _ATANH
    s2 = s * s
    s4 = s2 * s2
    low = (c[0] + c[1] * s) + s2 * (c[2] + c[3] * s)
    high = (c[4] + c[5] * s) + s2 * (c[6] + c[7] * s) + s4 * (c[8] + c[9] * s)
    exponent = _from_bits(k + _ROUNDER_BITS) - _ROUNDER
    value = exponent * 0.6931471805599453 + z * (2 + s * (low + s4 * high))
    value = np.where(x < math.inf, value, x)
    return np.where(x > 0, value, np.where(x == 0, -math.inf, math.nan))
