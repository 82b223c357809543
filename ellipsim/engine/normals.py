"""Many streams of normal random numbers abreast, as one stream cannot use vector instructions.

Each is an SFC64 generator (Doty-Humphrey) followed by the Box–Muller transform, which unlike a
ziggurat has no branches. The transform is in single precision, which is three times as quick, and
leaves the variance right to 1e-7. It uses only operations that IEEE 754 rounds exactly, so every
back end and processor gives the same numbers to the last bit.
"""

import numpy as np

from ellipsim.algebra import Array, Real
from ellipsim.engine.lanes import lanes

ARGUMENTS = "u8[:, ::1], f8[:, ::1]"


def fill(streams: Array, pairs: Array) -> None:
    """Advance the streams[4, n], and put two independent numbers of each into pairs[2, n].

    Each half of a stream's output is one uniform number of 32 bits, so the tails end at 6.8.
    """
    for n in lanes(pairs.shape[1]):
        bits = next_bits(streams, n)
        high, low = np.uint32(bits >> np.uint64(32)), np.uint32(bits & np.uint64(2**32 - 1))
        radius = np.sqrt(_minus_twice_log(np.float32(high) + np.float32(0.5)))
        p, q = _tangent(np.float32(np.int32(low)) * np.float32(np.pi / 2**32))
        scale = radius / (p * p + q * q)
        pairs[0, n] = scale * ((q - p) * (q + p))
        pairs[1, n] = scale * ((p + p) * q)


def next_bits(streams: Array, n: int | slice) -> Real:
    """Advance a stream, and return its 64 bits."""
    a, b, c, counter = streams[0, n], streams[1, n], streams[2, n], streams[3, n]
    bits = a + b + counter
    streams[0, n] = b ^ (b >> np.uint64(11))
    streams[1, n] = c + (c << np.uint64(3))
    streams[2, n] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + bits
    streams[3, n] = counter + np.uint64(1)
    return bits


def _minus_twice_log(x: Real) -> Real:
    """Return −2 ln(x/2³²), by the series of 2 artanh((m − 1)/(m + 1)) for a mantissa m near 1."""
    single, bits = np.float32, np.float32(x).view(np.int32)
    exponent = np.int32((bits - np.int32(0x3F3504F3)) >> np.int32(23))  # the bits of √½
    m = np.int32(bits - (exponent << np.int32(23))).view(np.float32)
    z = (single(1) - m) / (single(1) + m)
    s = z * z
    high = single(4 / 5) + s * (single(4 / 7) + s * single(4 / 9))
    series = z * (single(4) + s * (single(4 / 3) + s * high))
    return (single(32) - single(exponent)) * single(1.3862943611198906) + series


def _tangent(x: Real) -> tuple[Real, Real]:
    """Return p and q with tan x = p/q for |x| ≤ π/2, by Lambert's continued fraction."""
    single, s = np.float32, x * x
    return (
        x * (single(135135) + s * (single(-17325) + s * (single(378) - s))),
        single(135135) + s * (single(-62370) + s * (single(3150) - single(28) * s)),
    )
