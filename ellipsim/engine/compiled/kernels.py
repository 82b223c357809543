"""Elementwise code as one loop of vector instructions over the trajectories.

The constants of a traced program are an argument of its loop, so one compilation serves a sweep.
"""

import ctypes
import sys
from collections.abc import Callable, Sequence
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from ellipsim.algebra import Array
from ellipsim.engine import normals
from ellipsim.engine.compiled import vector_math
from ellipsim.engine.compiled.control import INDEX, Block, Control
from ellipsim.engine.compiled.machine_code import WIDE_VECTORS, compile_function, interleave
from ellipsim.engine.compiled.packed import INSTRUCTIONS, Packed, llvm_type
from ellipsim.engine.tracing import Function, Place, trace

_LANES = 16 if WIDE_VECTORS else 8
"""Two registers at a time: a step is one long chain of operations, and one would stall."""

_LONG_PROGRAM = 1500
"""With more operations there are many chains, and one register at a time compiles faster."""


class Kernel(NamedTuple):
    """A C function of its constants and of C-ordered blocks, whose width is built into it."""

    address: int
    constants: Array

    def on_arrays(self, dtypes: Sequence[str], size: int) -> Callable[..., None]:
        """Return it as a Python function of blocks with these types and this total size."""
        from ellipsim.engine.compiled.loops import caller

        return partial(caller(tuple(dtypes)), size, *self)

    def bound(self, blocks: Sequence[Array]) -> Callable[[], None]:
        """Return a quicker call on blocks that are always the same, which needs no numba."""
        pointers = [array.ctypes.data_as(ctypes.c_void_p) for array in (self.constants, *blocks)]
        return partial(ctypes.CFUNCTYPE(None)(self.address), *pointers)


@lru_cache(maxsize=16)
def traced_kernel(function: Function, rows: tuple[int, ...], width: int) -> Kernel:
    """Compile an elementwise function of blocks [rows[k], width]."""
    program = trace(function, rows, whole=vars(vector_math))
    shape = _Shape(
        tuple(program.constants),
        tuple(program.loads.items()),
        tuple((n, f.__name__, inputs) for n, (f, inputs) in program.operations.items()),
        tuple(program.stores.items()),
    )
    constants = np.array(list(program.constants.values()), dtype=float)
    lanes = _LANES // 2 if len(program.operations) > _LONG_PROGRAM else _LANES
    return Kernel(_address(shape, ("f8",) * len(rows), width, lanes), constants)


def noise_kernel(width: int) -> Kernel:
    """Compile ``normals.fill``, whose single precision fits twice the lanes."""
    return Kernel(_address(_fill, ("u8", "f8"), width, 2 * _LANES), np.empty(0))


def _fill(constant: Any, streams: Any, pairs: Any) -> None:
    normals.fill(streams, pairs)


@cache
def _address(body: Callable[..., None], dtypes: tuple[str, ...], width: int, lanes: int) -> int:
    """Compile a loop whose ``body`` takes a function that gives constants, and the blocks."""

    def write(code: Control, constants: Any, *addresses: Any) -> None:
        table, whole = code.block(constants, 8, None), width - width % lanes
        for start, stop, step in ((0, whole, lanes), (whole, width, 1)):
            if start == stop:
                continue
            with code.loop(8 * start, 8 * stop, 8 * step) as offset:
                blocks = [
                    code.block(address + offset, 8 * width, step, dtype)
                    for address, dtype in zip(addresses, dtypes, strict=True)
                ]
                body(lambda k, n=step: table[k].in_lanes(n), *blocks)
                interleave(code.builder.block)
                code.builder.position_at_end(code.builder.block)

    return compile_function(write, 1 + len(dtypes))


class _Shape(NamedTuple):
    """A program but for the values of its constants. Calling it writes the loop's body."""

    constants: tuple[int, ...]
    loads: tuple[tuple[int, Place], ...]
    operations: tuple[tuple[int, str, tuple[int, ...]], ...]
    stores: tuple[tuple[Place, int], ...]

    def __call__(self, constant: Callable[[int], Packed], *blocks: Block) -> None:
        values, places = dict[int, Packed](), dict(self.loads)
        positions = {number: k for k, number in enumerate(self.constants)}

        def value(number: int) -> Packed:
            """Read from memory as late as may be, which spares registers."""
            if number in places:
                return blocks[places[number][0]][places[number][1]]
            return values[number] if number in values else constant(positions[number])

        for number, name, inputs in self.operations:
            values[number] = _operation(name)(*map(value, inputs))
        for (block, row), result in [(place, value(number)) for place, number in self.stores]:
            blocks[block][row] = result


def _operation(name: str) -> Any:
    if name in INSTRUCTIONS:
        return getattr(np, name)
    return getattr(vector_math, name, None) or partial(_lane_by_lane, name)


def _lane_by_lane(name: str, *inputs: Packed) -> Packed:
    """Return a ufunc that has no vector form, by a call to the C library for each lane."""
    builder, result, double = inputs[0].builder, inputs[0].value, llvm_type(float)
    signature = ir.FunctionType(double, [double] * len(inputs)).as_pointer()
    library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    own = getattr(library, "pow" if name == "power" else name.replace("arc", "a"))
    function = builder.inttoptr(INDEX(ctypes.cast(own, ctypes.c_void_p).value), signature)
    for lane in map(INDEX, range(inputs[0].lanes or 0)):
        arguments = [builder.extract_element(packed.value, lane) for packed in inputs]
        result = builder.insert_element(result, builder.call(function, arguments), lane)
    return Packed(builder, result)
