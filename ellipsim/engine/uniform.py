"""Many streams of uniform random numbers abreast, as one stream cannot use vector instructions.

Each is an SFC64 generator (Doty-Humphrey), whose state is drawn from the batch's generator.
"""

import numpy as np

from ellipsim.algebra import Array
from ellipsim.engine.lanes import lanes

ARGUMENTS = "u8[:, ::1], f8[:, ::1]"


def fill(streams: Array, pairs: Array) -> None:
    """Advance the streams[4, n], and put the two halves of their output into pairs[2, n].

    The numbers have 32 bits and lie in (0, 1), so a normal number from them ends at 6.8.
    """
    for n in lanes(pairs.shape[1]):
        a, b, c, counter = streams[0, n], streams[1, n], streams[2, n], streams[3, n]
        bits = a + b + counter
        streams[0, n] = b ^ (b >> np.uint64(11))
        streams[1, n] = c + (c << np.uint64(3))
        streams[2, n] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + bits
        streams[3, n] = counter + np.uint64(1)
        pairs[0, n] = (np.uint32(bits >> np.uint64(32)) + 0.5) * 2.0**-32
        pairs[1, n] = (np.uint32(bits & np.uint64(2**32 - 1)) + 0.5) * 2.0**-32
