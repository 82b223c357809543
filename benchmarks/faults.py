"""Kills its own runs at random moments, and merges a thousand shards.

Every file that a kill leaves must open, and every continued run must end with the numbers of an
unbroken one.
"""

import contextlib
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import COMMAND, INPUTS, ellipsim_command, sets, verdict
from scaling import measure

import ellipsim
from ellipsim.cli.app import app

KILLS, SHARDS = 50, 1000
DECK = INPUTS / "quickstart.toml"

EAGER = (
    "import ellipsim.runner.session as session, ellipsim.cli.app as app;"
    "session.SAVE_SECONDS, session.SAVE_SHARE = 0, 1; app.main()"
)
"""The command line, saving so often that many kills fall in the middle of a save."""


def gap(left, right):
    assert left.trajectories == right.trajectories
    return max(np.abs(left[name] - right[name]).max() for name in ("K", "K_error"))


def kills():
    rng = random.Random(1)
    overrides = {
        "task.time_average": 0,
        "task.t_max": 5,
        "run.trajectories": 30_000,
        "run.batch": 512,
    }
    arguments = ["run", DECK, "--quiet", "--backend", "numpy", *sets(overrides)]
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", EAGER, *arguments, "-o", "whole.h5"], check=True)
    duration, whole = time.perf_counter() - start, ellipsim.load("whole.h5")
    partial, mid_save, worst = 0, 0, 0.0
    for number in range(KILLS):
        output = Path(f"{number}.h5")
        command = [sys.executable, "-c", EAGER, *arguments, "-o", output]
        process = subprocess.Popen(command, start_new_session=True)
        time.sleep(rng.uniform(0.3, 1) * duration)
        with contextlib.suppress(ProcessLookupError):  # half of the kills spare the workers
            (os.killpg if number % 2 else os.kill)(process.pid, signal.SIGKILL)
        process.wait()
        mid_save += any(Path().glob(f".{output}.*.tmp"))
        partial += output.exists() and not ellipsim.load(output).complete
        ellipsim_command(*arguments, "-o", output)
        worst = max(worst, gap(ellipsim.load(output), whole))
    print(
        f"{KILLS} kills: {partial} left a partial result, {mid_save} fell during a save, all opened"
    )
    print(f"largest difference after continuing: {worst:.1e}  {verdict(worst < 1e-12)}")
    return worst < 1e-12


def many_shards():
    overrides = {"task.time_average": 0, "run.trajectories": 64 * SHARDS, "run.batch": 64}
    Path("shards").mkdir()
    for shard in range(SHARDS):
        arguments = ["run", str(DECK), "--quiet", "--workers", "1", "--shard", f"{shard}/{SHARDS}"]
        app([*arguments, "-o", f"shards/{shard}.h5", *sets(overrides)], standalone_mode=False)
    seconds, memory = measure([*COMMAND, "merge", "shards", "-o", "merged.h5"])
    worst = gap(ellipsim.load("merged.h5"), ellipsim.run(DECK, overrides=overrides))
    print(
        f"{SHARDS} shards merge in {seconds:.1f} s and {memory:.0f} MB, "
        f"to {worst:.1e}  {verdict(worst < 1e-12)}"
    )
    return worst < 1e-12


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        passed = [kills(), many_shards()]
    sys.exit(not all(passed))
