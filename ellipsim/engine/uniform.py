"""Many streams of uniform random numbers abreast, as one stream cannot use vector instructions.

Each is an SFC64 generator (Doty-Humphrey), whose state is drawn from the batch's generator.
"""

from typing import Any

import numpy as np

_LOW_BITS = np.uint64(2**32 - 1)
_ONE, _3, _11, _24, _32, _40 = (np.uint64(n) for n in (1, 3, 11, 24, 32, 40))


def fill(streams: Any, pairs: Any, n: Any) -> None:
    """Advance the streams[4, n], and put the two halves of their output into pairs[2, n].

    The numbers have 32 bits and lie in (0, 1), so a normal number from them ends at 6.8.
    """
    a, b, c, counter = streams[0, n], streams[1, n], streams[2, n], streams[3, n]
    bits = a + b + counter
    streams[0, n] = b ^ (b >> _11)
    streams[1, n] = c + (c << _3)
    streams[2, n] = ((c << _24) | (c >> _40)) + bits
    streams[3, n] = counter + _ONE
    pairs[0, n] = (np.uint32(bits >> _32) + 0.5) * 2.0**-32
    pairs[1, n] = (np.uint32(bits & _LOW_BITS) + 0.5) * 2.0**-32
