"""Compiling LLVM functions for this processor.

They are written as they are to run, so no optimizer is needed, and a time step compiles in a few
hundredths of a second. That is too little to keep a cache on disk for.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir
from numba.core import cgutils, codegen

from ellipsim.engine.compiled.packed import Literals, Packed, llvm_type

WIDE_VECTORS = "+avx512f" in codegen.get_host_cpu_features()

INDEX = ir.IntType(64)
"""The type of counters, and of addresses."""

_CYCLES = {"call": 20, "fdiv": 13} | dict.fromkeys(["fadd", "fsub", "fmul", "fcmp", "select"], 2)
"""Roughly how long a result takes. Most calls are square roots, and most sums are fused."""

_engines: list[Any] = []
"""The owners of all code so far, which must outlive its addresses."""


def compile_function(write: Callable[..., None], arguments: int) -> int:
    """Return the address of a C function of so many integers or addresses.

    ``write`` takes a builder and those arguments, and adds the function's body.
    """
    function = ir.Function(ir.Module(), ir.FunctionType(ir.VoidType(), [INDEX] * arguments), "f")
    function.attributes.add("nounwind")
    if "+avx" in codegen.get_host_cpu_features():
        function.attributes.alignstack = 64  # or a spilled register may straddle two cache lines
    Literals(function.module)
    builder = ir.IRBuilder(function.append_basic_block())
    write(builder, *function.args)
    builder.ret_void()
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        llvm.get_host_cpu_name(), codegen.get_host_cpu_features(), opt=3, jit=True
    )
    module = llvm.parse_assembly(str(function.module))
    module.triple = machine.triple
    module.verify()
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()  # which puts variables into registers
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    _engines.append(engine := llvm.create_mcjit_compiler(module, machine))
    engine.finalize_object()
    return int(engine.get_function_address("f"))


def interleave(block: Any) -> None:
    """Order a block of instructions by when their inputs will be ready, with the stores last.

    The processor looks only so far ahead, and so finds independent chains only side by side. Loads
    and other light instructions go just before their first use. None may read what a store wrote.
    """
    ready: dict[int, int] = {}
    for step in block.instructions:
        start = max((ready.get(id(value), 0) for value in step.operands), default=0)
        ready[id(step)] = start + _CYCLES.get(step.opname, 0)
    ordered: dict[int, Any] = {}

    def place(step: Any) -> None:
        if id(step) in ready and id(step) not in ordered:
            for value in step.operands:
                place(value)
            ordered[id(step)] = step

    heavy = [step for step in block.instructions if step.opname in _CYCLES]
    heavy.sort(key=lambda step: ready[id(step)] - _CYCLES[step.opname])
    for step in [*heavy, *sorted(block.instructions, key=lambda step: step.opname == "store")]:
        place(step)
    block.instructions[:] = ordered.values()


@contextlib.contextmanager
def loop(builder: Any, start: Any, stop: Any, step: int = 1) -> Iterator[Any]:
    """Repeat the instructions that are written within, as ``for index in range(...)`` would."""
    bounds = (INDEX(bound) if isinstance(bound, int) else bound for bound in (start, stop, step))
    with cgutils.for_range_slice(builder, *bounds) as (index, _):
        yield index


class Block:
    """Some lanes of a block [row, trajectory] in memory, which are read and written by row."""

    def __init__(
        self, builder: Any, address: Any, stride: Any, lanes: int | None, dtype: Any = np.float64
    ) -> None:
        self._builder, self._address, self._stride = builder, address, stride
        self._type, self._dtype = llvm_type(dtype, lanes), dtype

    def _pointer(self, row: Any) -> Any:
        builder, row = self._builder, INDEX(row) if isinstance(row, int) else row
        address = builder.add(self._address, builder.mul(row, self._stride))
        return builder.inttoptr(address, self._type.as_pointer())

    def __getitem__(self, row: Any) -> Packed:
        return Packed(self._builder, self._builder.load(self._pointer(row), align=8), self._dtype)

    def __setitem__(self, row: Any, packed: Packed) -> None:
        self._builder.store(packed.value, self._pointer(row), align=8)
