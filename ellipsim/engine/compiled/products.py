"""Matrix products on one tile, from a table of their addresses.

They are so small that a call to BLAS would cost as much as many of them. A few rows of the result
stay in registers while the terms go by.
"""

from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np
from numba.core import cgutils

from ellipsim.algebra import Array
from ellipsim.engine.compiled.machine_code import INDEX, WIDE_VECTORS, Block, compile_function, loop
from ellipsim.engine.compiled.packed import Packed, llvm_type
from ellipsim.engine.lanes import TILE
from ellipsim.engine.mode_products import Product

_HELD = 128 if WIDE_VECTORS else 32
"""The numbers that fill half of the vector registers."""

_COLUMNS = 12


def table_of(products: Iterable[Product], z: Array) -> Array:
    """Return a line for each product: its rows and terms, whether it adds, and its three matrices.

    Each matrix is an address, the bytes between its rows, and whether it lies in ``z``. Those that
    do are moved together when the table is used, so that it serves every tile.
    """
    lines = [np.empty((0, _COLUMNS), np.int64)]
    for *matrices, adds in products:
        stack = np.arange(len(matrices[0]) if matrices[0].ndim == 3 else 1)
        columns = [*matrices[0].shape[-2:], adds]
        for matrix in matrices:
            addresses = matrix.ctypes.data + stack * matrix.strides[0]
            columns += [addresses, matrix.strides[-2], np.may_share_memory(matrix, z)]
        lines.append(np.column_stack(np.broadcast_arrays(*columns)))
    return np.concatenate(lines)


@cache
def multiplier() -> int:
    """Return the address of a C function of a table, its first and its end line, and z's move."""
    return compile_function(_write, 4)


def _write(builder: Any, table: Any, first_line: Any, end_line: Any, move: Any) -> None:
    with loop(builder, first_line, end_line) as index:
        start = builder.add(table, builder.mul(index, INDEX(8 * _COLUMNS)))
        line = Block(builder, start, INDEX(8), None, np.int64)
        count, terms, adds, *rest = (line[k].value for k in range(_COLUMNS))
        places = [
            (builder.add(address, builder.mul(moves, move)), stride)
            for address, stride, moves in zip(rest[::3], rest[1::3], rest[2::3], strict=True)
        ]
        done = INDEX(0)
        for height in (4, 2, 1):
            end = builder.and_(count, INDEX(-height))
            with loop(builder, done, end, height) as first:
                own = [builder.add(first, INDEX(k)) for k in range(height)]
                _write_rows(builder, own, terms, builder.trunc(adds, llvm_type(bool)), *places)
            done = end


def _write_rows(builder: Any, own: list[Any], terms: Any, adds: Any, *places: Any) -> None:
    """Write some rows of a product. They are all read before any is written."""
    lanes = min(TILE, _HELD // len(own))
    kind = llvm_type(float, lanes)

    def block(place: Any, offset: Any, lanes: int | None) -> Block:
        return Block(builder, builder.add(place[0], offset), place[1], lanes)

    with loop(builder, 0, 8 * TILE, 8 * lanes) as offset:
        rows, out = (block(place, offset, lanes) for place in places[1:])
        sums = [cgutils.alloca_once(builder, kind) for _ in own]
        for total in sums:
            builder.store(kind(None), total)
        with builder.if_then(adds):
            for row, total in zip(own, sums, strict=True):
                builder.store(out[row].value, total)
        with loop(builder, 0, terms) as term:
            values, column = rows[term], block(places[0], builder.mul(term, INDEX(8)), None)
            for row, total in zip(own, sums, strict=True):
                weight = Packed.repeated(builder, column[row].value, lanes)
                builder.store((Packed(builder, builder.load(total)) + weight * values).value, total)
        for row, total in zip(own, sums, strict=True):
            out[row] = Packed(builder, builder.load(total))
