"""Whole commands: start-up, the production deck, parallel speed-up, and growth of cost and memory.

Needs the extras "fast" and "mpi", and mpiexec beside the interpreter or on the path.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import COMMAND, INPUTS, sets

import ellipsim

PRODUCTION = INPUTS / "production.toml"
CONTINUUM = {"bath.modes": ""}


def measure(command, repeats=1):
    """Return a command's least wall time, and the peak memory of its largest process in MB."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        assert status == 0, command
        times.append(time.perf_counter() - start)
    return min(times), usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def run(overrides, *options, deck=PRODUCTION, launcher=(), repeats=1):
    command = [*launcher, *COMMAND, "run", deck, "-o", "out.h5", "--overwrite", "--quiet"]
    return measure([*command, *sets(overrides), *options], repeats)


def start_up():
    small = {"run.trajectories": 256, "task.time_average": 0}
    print(f"--help: {measure([*COMMAND, '--help'], 5)[0]:.2f} s")
    print(f"a small run, warm cache: {run(small | CONTINUUM, repeats=4)[0]:.2f} s")
    print(f"quickstart.toml: {run({}, deck=INPUTS / 'quickstart.toml', repeats=2)[0]:.1f} s")


def production():
    for backend in ("numpy", "numba"):
        for label, overrides in (("200 modes", {}), ("continuum", CONTINUUM)):
            seconds, memory = run(overrides, "--backend", backend, "--workers", 2, repeats=2)
            print(f"production.toml, {label}, {backend}: {seconds:.1f} s, {memory:.0f} MB a worker")


def speed_up():
    mpiexec = shutil.which(
        "mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    )
    for backend, span in (("numpy", 500), ("numba", 1000)):
        case = {"run.trajectories": 4096, "run.batch": "", "task.time_average": span}
        one, two = (run(case, "--backend", backend, "--workers", n, repeats=2)[0] for n in (1, 2))
        ranks = run(case, "--backend", backend, "--mpi", launcher=[mpiexec, "-n", 2], repeats=2)[0]
        print(
            f"{backend}: one worker {one:.1f} s; two {one / two:.2f}, "
            f"two MPI ranks {one / ranks:.2f} times as fast"
        )


def growth():
    base = {"task.time_average": 100, "run.trajectories": 3600}
    cases = [
        {},
        {"run.trajectories": 36_000},
        {"task.time_average": 1000},
        {"task.time_average": 10_000},
    ]
    # An Ohmic bath, whose fastest mode does not force a shorter step as the modes grow in number.
    ohmic = {"bath.kind": "ohmic", "bath.xi": 1}
    cases += [ohmic | {"bath.modes": modes} for modes in (50, 200, 1000, 4000)]
    for case in cases:
        seconds, memory = run(base | case, "--workers", 2)
        print(
            f"span 100, 3600 trajectories, then {case}: {seconds:.1f} s, {memory:.0f} MB a worker"
        )


def time_to_precision(error=0.002):
    for span, trajectories in ((0, 65536), (200, 8192), (1000, 4096)):
        overrides = {
            "task.time_average": span,
            "run.trajectories": trajectories,
            "bath.modes": None,
            "run.batch": None,
        }
        start = time.process_time()
        result = ellipsim.run(PRODUCTION, overrides=overrides, workers=1)
        scale = (result.K_error[:, 3, 3].max() / error) ** 2
        seconds, needed = (time.process_time() - start) * scale, trajectories * scale
        print(
            f"K33(t) to ±{error}, time_average = {span}: "
            f"{seconds:.1f} CPU s, {needed:.0f} trajectories"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for part in (start_up, production, speed_up, growth, time_to_precision):
            if len(sys.argv) == 1 or part.__name__ in sys.argv:
                part()
                print(flush=True)
