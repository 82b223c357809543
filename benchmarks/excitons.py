"""Excitons: accuracy on FMO, speed beside QC Lab, and scaling. Needs the extra "benchmark"."""

import subprocess
import sys
import tempfile
import time

import numpy as np
from common import INPUTS, ellipsim_command, run_parts
from independent.tables import reference
from threadpoolctl import threadpool_limits

import ellipsim

FMO = INPUTS / "fmo.toml"
PLAIN = {"run.target_error": None}
CONTINUUM = {"method.kind": "spin-lsc", "bath.modes": None}


def column(name):
    return np.reshape([row[name] for row in reference("fmo_populations")], (-1, 7))


def accuracy():
    start, times = time.perf_counter(), {"task.interval": "50 fs"}
    exact = ellipsim.run(FMO, overrides=times | {"method.kind": "heom"})
    gap, seconds = abs(exact.populations - column("exact")).max(), time.perf_counter() - start
    yield f"HEOM: {gap:.4f} from the reference, in {seconds:.0f} s", gap < 0.003 and seconds < 120
    for method in ("multistate-mash", "spin-lsc", "ehrenfest"):
        changes = times | PLAIN | {"method.kind": method}
        result = ellipsim.run(
            FMO, overrides=changes | ({} if "mash" in method else {"bath.modes": None})
        )
        gap, noise = abs(result.populations - column("exact")).max(), result.populations_error.max()
        text = f"{method}: {gap:.3f} from the exact result, with errors of {noise:.3f}"
        passed = gap < (0.1 if method == "ehrenfest" else 0.04) + 2 * noise
        if "mash" in method:
            scores = (result.populations - column("mash")) / np.hypot(
                result.populations_error, column("mash_error")
            )
            text += f"; {np.sqrt(np.mean(scores**2)):.2f} σ (rms) from an independent program"
            passed &= abs(scores).max() < 4
        yield text, passed


def equilibrium():
    changes = PLAIN | {"task.t_max": "14 ps", "task.interval": "100 fs", "run.trajectories": 4096}
    late = ellipsim.run(FMO, overrides=changes | {"bath.modes": 60}).analyze(("9 ps", "14 ps"))[
        "late"
    ]
    gaps = abs(np.subtract(late["value"], late["exact"]))
    scores = gaps / late["error"]
    yield (
        f"multistate-mash ends {gaps.max():.4f} ({scores.max():.1f} σ) from thermal",
        scores.max() < 4,
    )


def example():
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        ellipsim_command("run", FMO, "-o", f"{folder}/fmo.h5", "--quiet", "--workers", 2)
        seconds, error = (
            time.perf_counter() - start,
            ellipsim.load(f"{folder}/fmo.h5").populations_error.max(),
        )
    yield f"the example: {error:.4f} in {seconds:.0f} s", error <= 0.005 and seconds < 60


def step_cost(changes):
    ellipsim.run(FMO, overrides=PLAIN | changes | {"run.trajectories": 2}, workers=1)
    start = time.process_time()
    config = ellipsim.run(FMO, overrides=PLAIN | changes, workers=1).config
    steps = config["run"]["trajectories"] * config["task"]["t_max"] / config["run"]["dt"]
    return (time.process_time() - start) / steps


def qclab_cost(batch):
    from qclab import Simulation
    from qclab.algorithms import MeanField
    from qclab.dynamics import serial_driver
    from qclab.models import FMOComplex

    dt, steps = 0.005, 30_000 // batch
    times = {"tmax": steps * dt, "dt_update": dt, "dt_collect": 10 * dt}
    simulation = Simulation(
        times | {"num_trajs": batch, "batch_size": batch, "progress_bar": False}
    )
    simulation.model, simulation.algorithm = FMOComplex({"N": 60}), MeanField()
    simulation.initial_state["wf_db"] = np.eye(7, dtype=complex)[0]
    start = time.process_time()
    serial_driver(simulation)
    return (time.process_time() - start) / (batch * steps)


def speed():
    """Whole runs with output every ten steps, each the best of three interleaved rounds."""
    fine = {"run.dt": "0.2 fs", "task.interval": "2 fs", "run.trajectories": 2048}
    cases = {
        "multistate-mash, 60 modes": (fine, 30),
        "spin-lsc, continuum": (
            CONTINUUM | {"task.interval": "20 fs", "run.trajectories": 32768},
            100,
        ),
    }
    with threadpool_limits(1):
        rounds = [
            [min(map(qclab_cost, (25, 50, 100))), *(step_cost(case) for case, _ in cases.values())]
            for _ in range(3)
        ]
    theirs, *ours = np.min(rounds, axis=0)
    for (name, (_, wanted)), cost in zip(cases.items(), ours, strict=True):
        text = (
            f"{1e9 * cost:.0f} ns a step, {theirs / cost:.0f} times QC Lab's {1e6 * theirs:.1f} µs"
        )
        yield f"{name}: {text}", theirs / cost >= wanted


SCALING = """
import resource, sys, time, numpy as np, ellipsim
size, method = int(sys.argv[1]), sys.argv[2]
h = np.diag(np.random.default_rng(0).standard_normal(size)) + np.eye(size, k=1) / 2
deck = {
    "model": {"kind": "exciton", "beta": 1.0, "hamiltonian": h},
    "bath": {"kind": "debye", "reorganization_energy": 0.2, "omega_c": 0.5},
    "method": {"kind": method},
    "task": {"kind": "relaxation", "t_max": 10.0, "interval": 1.0},
}
count = 128 if size > 16 and "mash" in method else 2048
clocks = [time.process_time()]
for count in (2, count):
    run = ellipsim.run(deck, overrides={"run.trajectories": count}, workers=1).config["run"]
    clocks.append(time.process_time())
first, second = np.diff(clocks)
print(first, second / (count * 10 / run["dt"]), resource.getrusage(0).ru_maxrss / 1024)
"""


def scaling():
    """A disordered chain. The first run of each has to compile."""
    for method in ("spin-lsc", "multistate-mash"):
        for size in (3, 7, 16, 32, 64):
            command = [sys.executable, "-W", "ignore", "-c", SCALING, str(size), method]
            with tempfile.TemporaryDirectory() as cache:
                printed = subprocess.check_output(command, env={"ELLIPSIM_CACHE": cache})
            first, cost, memory = map(float, printed.split())
            text = f"{1e6 * cost:.2g} µs a step, {memory:.0f} MB, first run {first:.0f} s"
            yield f"{method}, {size} sites: {text}", first < 60


if __name__ == "__main__":
    run_parts(accuracy, equilibrium, example, speed, scaling)
