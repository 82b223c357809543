"""Loops, conditions, calls and memory in the LLVM code that is being written."""

import contextlib
from collections.abc import Iterator
from typing import Any, get_type_hints

import numpy as np
from llvmlite import ir

from ellipsim.engine.compiled.packed import Packed, llvm_type

INDEX = ir.IntType(64)
"""The type of counters, and of addresses."""


def index(value: Any) -> Any:
    """Return an integer as LLVM's own value."""
    if isinstance(value, Packed):
        return value.value
    return INDEX(value) if isinstance(value, int) else value


class Variable:
    """A value that a loop can change. It ends up in registers."""

    def __init__(self, first: Packed) -> None:
        self._builder, self._dtype = first.builder, first.dtype
        with self._builder.goto_entry_block():
            self._place = self._builder.alloca(first.value.type)
        self.set(first)

    @property
    def value(self) -> Packed:
        return Packed(self._builder, self._builder.load(self._place), self._dtype)

    def set(self, value: Packed | int) -> None:
        self._builder.store(index(value), self._place)


class Block:
    """Some lanes of a block [row, trajectory] in memory, which are read and written by row."""

    def __init__(
        self, builder: Any, address: Any, stride: Any, lanes: int | None, dtype: Any = np.float64
    ) -> None:
        self._builder, self._address, self._stride = builder, index(address), index(stride)
        self._type, self._dtype = llvm_type(dtype, lanes), np.dtype(dtype)

    def _pointer(self, row: Any) -> Any:
        address = self._builder.add(self._address, self._builder.mul(index(row), self._stride))
        return self._builder.inttoptr(address, self._type.as_pointer())

    def __getitem__(self, row: Any) -> Packed:
        value = self._builder.load(self._pointer(row), align=self._dtype.itemsize)
        return Packed(self._builder, value, self._dtype)

    def __setitem__(self, row: Any, packed: Packed) -> None:
        self._builder.store(packed.value, self._pointer(row), align=self._dtype.itemsize)


class Control:
    """Writes the flow of one function. Its integers are ``Packed``, and so have arithmetic."""

    def __init__(self, builder: Any) -> None:
        self.builder = builder

    def integer(self, value: Any) -> Packed:
        return Packed(self.builder, index(value), np.int64)

    @contextlib.contextmanager
    def loop(self, start: Any, stop: Any, step: int = 1) -> Iterator[Packed]:
        """Repeat what is written within, as ``for counter in range(start, stop, step)`` would."""
        builder, counter = self.builder, Variable(self.integer(start))
        body, end = builder.append_basic_block(), builder.append_basic_block()
        builder.cbranch((counter.value < self.integer(stop)).value, body, end)
        builder.position_at_end(body)
        yield (now := counter.value)
        counter.set(following := now + step)
        builder.cbranch((following < self.integer(stop)).value, body, end)
        builder.position_at_end(end)

    def when(self, condition: Any) -> Any:
        """Return a context whose code runs only under a condition."""
        return self.builder.if_then(condition.value)

    def choice(self, condition: Any, if_true: Any, if_false: Any) -> Packed:
        return self.integer(self.builder.select(condition.value, index(if_true), index(if_false)))

    def call(self, address: Any, *arguments: Any) -> None:
        """Call a C function of integers."""
        signature = ir.FunctionType(ir.VoidType(), [INDEX] * len(arguments)).as_pointer()
        function = self.builder.inttoptr(index(address), signature)
        self.builder.call(function, list(map(index, arguments)))

    def block(self, address: Any, stride: Any, lanes: int | None, dtype: Any = float) -> Block:
        return Block(self.builder, address, stride, lanes, dtype)

    def scratch(self, size: int) -> Packed:
        """Return the address of so many bytes, which last until the function returns."""
        with self.builder.goto_entry_block():
            memory = self.builder.alloca(ir.ArrayType(ir.IntType(8), size))
            memory.align = 64
        return self.integer(self.builder.ptrtoint(memory, INDEX))

    def word(self, address: Any, position: Any) -> Packed:
        """Read one of the 8-byte integers at an address."""
        return self.block(address, 8, None, np.int64)[position]

    def record(self, kind: Any, address: Any) -> Any:
        """Read a named tuple of integers, and of further such tuples, from consecutive words."""
        positions = iter(range(2**16))

        def read(own: Any) -> Any:
            if not hasattr(own, "_fields"):
                return self.word(address, next(positions))
            return own(*map(read, get_type_hints(own).values()))

        return read(kind)
