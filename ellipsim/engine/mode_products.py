"""All work on the modes, as lists of matrix products that either back end can carry out.

Here z is [part, mode, lane], a history is [row, lane], y is [channel, lane], and ``scratch`` is
[2, row, lane].
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ellipsim.algebra import Array
from ellipsim.engine.mode_maps import ModeMaps


class Product(NamedTuple):
    """out[i, lane] = Σ matrix[i, k] rows[k, lane], or a stack of such products."""

    matrix: Array
    rows: Array
    out: Array
    adds: bool = False
    """Whether to add it to ``out`` instead."""


def multiply(products: Iterable[Product]) -> None:
    """Carry out products with NumPy."""
    for matrix, rows, out, adds in products:
        if not adds:
            np.matmul(matrix, rows, out=out)
        elif out.flags.c_contiguous and matrix.size:  # BLAS adds in place, as NumPy cannot
            from scipy.linalg.blas import dgemm

            dgemm(1.0, rows.T, matrix.T, 1.0, out.T, overwrite_c=True)
        else:
            out += matrix @ rows


def add_kicks(maps: ModeMaps, kicks: Array, z: Array, scratch: Array) -> Iterator[Product]:
    """Add the lasting effect of a block's first kicks to z."""
    _, cut, inner_rank = maps.spread.slow.shape
    lasting, inner = scratch[0, : maps.gather.shape[1]], scratch[1, :inner_rank]
    for part in range(2):
        yield Product(maps.gather[part, :, : len(kicks)], kicks, lasting)
        yield Product(maps.spread.inner[part], lasting, inner)
        yield Product(maps.spread.slow[part], inner, z[part, :cut], adds=True)
        yield Product(maps.spread.fast[part], lasting, z[part, cut:], adds=True)


def read_free_motion(maps: ModeMaps, z: Array, history: Array, scratch: Array) -> Iterator[Product]:
    """Fill the first rows of the history from z."""
    (_, inner_rank, cut), half = maps.compress.slow.shape, maps.rank // 2
    for part in range(2):
        inner, free = scratch[1, :inner_rank], history[part * half : (part + 1) * half]
        yield Product(maps.compress.slow[part], z[part, :cut], inner)
        yield Product(maps.compress.inner[part], inner, free)
        yield Product(maps.compress.fast[part], z[part, cut:], free, adds=True)


def next_block(maps: ModeMaps, z: Array, history: Array, scratch: Array) -> Iterator[Product]:
    """Close a block whose kicks are all in the history, and open the next."""
    yield from add_kicks(maps, history[maps.rank :], z, scratch)
    yield Product(maps.turns, z.swapaxes(0, 1), z.swapaxes(0, 1))
    yield from read_free_motion(maps, z, history, scratch)


def at_kick(maps: ModeMaps, history: Array, step: int, y: Array) -> Iterator[Product]:
    """Fill y for the middle of a block's step, whose kick then goes to the next rows."""
    channels, earlier = len(y), step % maps.group
    row, own = channels * step, maps.rank + channels * step
    first, end = own - channels * earlier, own + channels
    if not earlier:
        rows = channels * maps.group
        yield Product(maps.at_kicks[row : row + rows, :own], history[:own], history[own:][:rows])
    yield Product(maps.at_kicks[row : row + channels, first:end], history[first:end], y)


def at_end(maps: ModeMaps, history: Array, steps: int, y: Array) -> Iterator[Product]:
    """Fill y for the time when so many steps of a block are done."""
    end = maps.rank + len(y) * steps
    yield Product(maps.at_ends[steps, :, :end], history[:end], y)
