"""Loops that numba compiles, and the cache that keeps them on disk.

The cache is keyed by all that goes into the machine code, and so cannot be stale.
"""

import ast
import contextlib
import hashlib
import inspect
import os
import sys
import tempfile
import types
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable

from ellipsim.engine.compiled import packed, vector_math
from ellipsim.engine.compiled.machine_code import INDEX
from ellipsim.version import __version__

_OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy"}
"""Of the fast-math flags only fused multiply-adds, so that NaN and infinity keep their meaning."""


def _tan(context: Any, x: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return vector_math.tan(packed.Packed(builder, *arguments)).value

    return numba.float64(numba.float64), write


def _call(context: Any, address: Any, values: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        words = [
            builder.ptrtoint(context.make_array(kind)(context, builder, value).data, INDEX)
            if isinstance(kind, numba.types.Array)
            else value
            for kind, value in zip(values, cgutils.unpack_tuple(builder, arguments[1]), strict=True)
        ]
        function = ir.FunctionType(ir.VoidType(), [INDEX] * len(words))
        builder.call(builder.inttoptr(arguments[0], function.as_pointer()), words)

    return numba.void(address, values), write


call: Any = intrinsic(_call)
"""In a compiled loop, ``call(address, (arrays and integers))`` calls a C function."""

_NAMES = {"np": np, "lanes": range, "tan": intrinsic(_tan), "call": call}


@cache
def build_loops(
    function: Callable[..., Any], arguments: str | tuple[Any, ...], allocates: bool = True
) -> Any:
    """Return a function compiled with the others of its module, given its arguments' types.

    If it never ``allocates``, the references to its arrays need not be counted.
    """
    module = ast.parse(inspect.getsource(sys.modules[function.__module__]))
    parts = [ast.unparse(node) for node in module.body if isinstance(node, ast.FunctionDef)]
    own = f"def {function.__name__}("
    parts = [p.replace(own, "def kernel(") if own in p else f"@inline\n{p}" for p in parts]
    signature = f"void({arguments})" if isinstance(arguments, str) else arguments
    whole = hashlib.sha256(ast.dump(module).encode()).hexdigest()  # its classes are in the key too
    source = "\n".join([f"from __future__ import annotations  # {whole}", *parts, ""])
    return _compiled(source, signature, allocates=allocates)


def types_of(arguments: Sequence[object]) -> tuple[Any, ...]:
    return tuple(map(numba.typeof, arguments))


def caller(dtypes: tuple[str, ...]) -> Any:
    """Return a function that checks its blocks' total size and calls a kernel on them."""
    blocks = [f"block{k}" for k in range(len(dtypes))]
    names, size = ", ".join(["constants", *blocks]), " + ".join(f"{name}.size" for name in blocks)
    source = f"""def kernel(size, address, {names}):
    if {size} != size:
        raise ValueError("the blocks are not those that the kernel was made for")
    call(address, ({names}))
"""
    signature = "void(i8, i8, f8[::1]" + "".join(f", {dtype}[:, ::1]" for dtype in dtypes) + ")"
    return _compiled(source, signature)


def scalar_function(ufunc: str, inputs: int) -> int:
    """Return the address of a ufunc as a C function of doubles."""
    names = ", ".join(f"x{k}" for k in range(inputs))
    source = f"def kernel({names}):\n    return np.{ufunc}({names})\n"
    return int(_compiled(source, numba.float64(*[numba.float64] * inputs), numba.cfunc).address)


@cache
def _compiled(
    source: str, signature: Any, compiler: Any = numba.njit, allocates: bool = False
) -> Any:
    options: dict[str, Any] = _OPTIONS | {"_nrt": allocates}
    key = hashlib.sha256(f"{_toolchain()}{signature}{allocates}{source}".encode())
    name = "ellipsim_kernel_" + key.hexdigest()[:32]

    def load(file: str, cache: bool) -> Any:
        module = sys.modules[name] = types.ModuleType(name)
        vars(module).update(_NAMES, inline=register_jitable(forceinline=True, **options))
        exec(compile(source, file, "exec"), vars(module))
        return compiler(signature, cache=cache, **options)(module.kernel)

    for folder in _cache_folders():
        # numba files machine code beside a source file. An empty one is never half written.
        marker = folder / f"{name}.py"
        with contextlib.suppress(Exception):  # a cache that is full, damaged or read-only
            marker.open("a").close()
            return load(str(marker), cache=True)
    return load("<kernel>", cache=False)


@cache
def _toolchain() -> str:
    processor = llvmlite.binding.get_host_cpu_name() + numba.core.codegen.get_host_cpu_features()
    versions = f"{__version__} {numba.__version__} {np.__version__} {sys.version}"
    own_code = map(inspect.getsource, (sys.modules[__name__], vector_math, packed))
    return processor + versions + "".join(own_code)


def _cache_folders() -> Iterator[Path]:
    """Yield the folders for the cache that this user owns and can write, best first."""
    user = os.getuid() if hasattr(os, "getuid") else 0
    choices: list[Callable[[], Path]] = [
        lambda: Path(os.environ["ELLIPSIM_CACHE"]),
        lambda: Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "ellipsim",
        lambda: Path(tempfile.gettempdir()) / f"ellipsim-cache-{user}",
    ]
    for choice in choices:
        try:
            folder = choice().absolute()
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            usable = folder.stat().st_uid == user and os.access(folder, os.W_OK)
        except (KeyError, OSError, RuntimeError):
            continue
        if usable:
            yield folder
