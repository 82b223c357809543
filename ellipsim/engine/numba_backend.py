"""Compiling a traced program into one vectorized loop over trajectories.

The constants of a program are arguments of the loop, so one compilation serves a whole sweep.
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
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np

from ellipsim.engine import vector_math
from ellipsim.engine.tracing import Program
from ellipsim.version import __version__

_OPERATORS = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/"}

OWN_FUNCTIONS = frozenset(vars(vector_math))


def build(program: Program) -> Callable[..., None]:
    """Return a function that runs the program on blocks of shape [row, trajectory]."""
    constants = np.array(list(program.constants.values()), dtype=float)
    return partial(
        _compiled(_source(program), "f8[::1]" + ", f8[:, ::1]" * len(program.rows)), constants
    )


@cache
def build_loops(function: Callable[..., None], arguments: str, fused: bool) -> Any:
    """Return a function that loops over ``lanes``, compiled."""
    module = ast.parse(inspect.getsource(sys.modules[function.__module__]))
    parts = [ast.unparse(node) for node in module.body if isinstance(node, ast.FunctionDef)]
    own = f"def {function.__name__}("
    parts = [p.replace(own, "def kernel(") if own in p else f"@inline\n{p}" for p in parts]
    return _compiled(
        "\n".join(["from __future__ import annotations", *parts, ""]), arguments, fused
    )


def _source(program: Program) -> str:
    """Return the loop as Python text, which holds nothing but ufunc names and counters."""
    values = [*program.constants, *program.loads, *program.operations]
    name = {number: f"v{k}" for k, number in enumerate(values)}
    blocks = ", ".join(f"block{b}" for b in range(len(program.rows)))
    lines = [f"def kernel(constants, {blocks}):"]
    lines += [f"    {name[n]} = constants[{k}]" for k, n in enumerate(program.constants)]
    body = [f"{name[n]} = block{b}[{row}, n]" for n, (b, row) in program.loads.items()]
    for number, (ufunc, inputs) in program.operations.items():
        function, arguments = ufunc.__name__, [name[n] for n in inputs]
        if function in _OPERATORS:
            expression = f" {_OPERATORS[function]} ".join(arguments)
        else:
            module = "vector_math" if function in OWN_FUNCTIONS else "np"
            expression = f"{module}.{function}({', '.join(arguments)})"
        body.append(f"{name[number]} = {expression}")
    body += [f"block{b}[{row}, n] = {name[n]}" for (b, row), n in program.stores.items()]
    lines += ["    for n in range(block0.shape[1]):", *(f"        {x}" for x in body or ["pass"])]
    return "\n".join(lines) + "\n"


@cache
def _compiled(source: str, arguments: str, fused: bool = True) -> Any:
    signature = f"void({arguments})"
    options: Any = vector_math.OPTIONS | ({} if fused else {"fastmath": False})
    key = hashlib.sha256(f"{_toolchain()}{fused}{source}".encode())
    name = "ellipsim_kernel_" + key.hexdigest()[:32]

    def load(file: str, cache: bool) -> Any:
        module = sys.modules[name] = types.ModuleType(name)
        vars(module).update(
            np=np,
            vector_math=vector_math,
            lanes=range,
            inline=numba.extending.register_jitable(forceinline=True, **options),
            tan=vector_math.tan,
        )
        exec(compile(source, file, "exec"), vars(module))
        with contextlib.nullcontext() if "lanes(" in source else _wide_vectors():
            return numba.njit(signature, cache=cache, **options)(module.kernel)

    for folder in _cache_folders():
        # numba files machine code beside a source file. An empty one is never half written.
        marker = folder / f"{name}.py"
        with contextlib.suppress(Exception):  # a cache that is full, damaged or read-only
            marker.open("a").close()
            return load(str(marker), cache=True)
    return load("<kernel>", cache=False)


@contextlib.contextmanager
def _wide_vectors() -> Iterator[None]:
    """With AVX-512, take two registers at a time: a step is one long chain, and one would stall."""
    width = 16 if "+avx512f" in numba.core.codegen.get_host_cpu_features() else 0
    llvmlite.binding.set_option("ellipsim", f"-force-vector-width={width}")
    try:
        yield
    finally:
        llvmlite.binding.set_option("ellipsim", "-force-vector-width=0")


@cache
def _toolchain() -> str:
    processor = llvmlite.binding.get_host_cpu_name() + numba.core.codegen.get_host_cpu_features()
    versions = f"{__version__} {numba.__version__} {np.__version__} {sys.version}"
    own_code = (Path(file).read_text("utf-8") for file in (__file__, vector_math.__file__))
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
