"""Running a traced program as a sequence of NumPy ufuncs, on a few buffers that stay in cache."""

import math
from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from ellipsim.algebra import Array
from ellipsim.engine.tracing import Program

_KEYWORD_OUT: dict[Any, Any] = {
    np.maximum: lambda a, b, out: np.maximum(a, b, out=out),
    np.minimum: lambda a, b, out: np.minimum(a, b, out=out),
}
"""The two ufuncs that do not take their output as a plain argument, which is the faster way."""


def aligned_zeros(*shape: int, dtype: Any = float) -> Array:
    """Return zeros that start on a cache line, where vector instructions read them fastest."""
    size = math.prod(shape)
    memory = np.zeros(size + 16, dtype)
    start = -memory.ctypes.data % 64 // memory.itemsize
    return memory[start : start + size].reshape(shape)


def build(program: Program, width: int) -> Callable[..., None]:
    """Return a function that runs the program on blocks of shape [row, width]."""
    values: dict[int, Any] = {n: np.array(value) for n, value in program.constants.items()}
    last_use = {used: n for n, (_, inputs) in program.operations.items() for used in inputs}
    kept = set(program.stores.values())
    spare: list[Array] = []
    for number, (_, inputs) in program.operations.items():
        for used in set(inputs) - kept:
            if used in program.operations and last_use[used] == number:
                spare.append(values[used])
        values[number] = spare.pop() if spare else aligned_zeros(width)
    calls: list[Callable[[], Any]] = []
    for number, (ufunc, inputs) in program.operations.items():
        own, arguments = _KEYWORD_OUT.get(ufunc, ufunc), itemgetter(*inputs, number)
        if program.loads.keys().isdisjoint(inputs):
            calls.append(partial(own, *arguments(values)))
        else:  # the blocks may be others at each call
            calls.append(partial(_on_present_values, own, arguments, values))

    def run(*blocks: Array) -> None:
        for number, (block, row) in program.loads.items():
            loaded = blocks[block][row]
            values[number] = loaded.copy() if number in kept else loaded
        for call in calls:
            call()
        for (block, row), number in program.stores.items():
            blocks[block][row] = values[number]

    return run


def _on_present_values(ufunc: Any, arguments: Any, values: dict[int, Any]) -> None:
    ufunc(*arguments(values))
