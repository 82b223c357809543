"""What control variates gain, and whether their error bars are honest. Needs the extra "fast".

For the times, set ELLIPSIM_RELEASE to a checkout of version 1.0.0.
"""

import os
import subprocess
import sys

import numpy as np
from common import INPUTS, ROOT, run_parts
from references import curves, system

import ellipsim

SYSTEMS = {(4, 1): 10, (8, 4): 50}
"""With the factor by which each should be quicker."""

TIMER = """
import sys, time, ellipsim
deck, changes = sys.argv[1], eval(sys.argv[2])
def run(count, seed=1):
    start = time.process_time()
    more = {"run.trajectories": count, "run.seed": seed}
    result = ellipsim.run(deck, overrides=changes | more, workers=1)
    return result.K_error[:, 3, 3].max(), time.process_time() - start
count = int(8192 * (run(8192)[0] / 0.002) ** 2)
errors, seconds = zip(*(run(count, seed) for seed in (2, 3, 4)))
print(count, sum(errors) / 3, min(seconds))
"""


def changes_for(epsilon, eta):
    return system("local-ellipsoid", epsilon, eta) | {"task.time_average": 200.0}


def time_to_an_error():
    """Each version takes the trajectories that it needs for 0.002, at its default step."""
    for (epsilon, eta), wanted in SYSTEMS.items() if "ELLIPSIM_RELEASE" in os.environ else ():
        rows = []
        for folder in (os.environ["ELLIPSIM_RELEASE"], ROOT):
            command = [sys.executable, "-c", TIMER, INPUTS / "quickstart.toml"]
            printed = subprocess.check_output(
                [*command, repr(changes_for(epsilon, eta))], cwd=folder
            )
            rows.append([float(word) for word in printed.split()])
        text = " and ".join(f"{n:.0f} for {error:.4f} in {t:.2f} s" for n, error, t in rows)
        ratio = rows[0][2] / rows[1][2]
        yield f"({epsilon}, {eta}): {text}, {ratio:.0f} times quicker", ratio >= wanted


def coverage():
    """The truth is a run of 65,536 trajectories, which is itself compared with the reference."""
    tables = {
        (e, h): t
        for m, e, h, t in curves("trajectory_correlations", "method", "epsilon", "eta")
        if m == "local-ellipsoid"
    }
    for at in SYSTEMS:
        changes = changes_for(*at) | {"task.interval": 0.2}

        def run(count, seed, changes=changes):
            more = {"run.trajectories": count, "run.seed": seed}
            result = ellipsim.run(INPUTS / "quickstart.toml", overrides=changes | more)
            return result.K[1:, 3, 3], result.K_error[1:, 3, 3]

        truth, own = run(65536, 1000)
        values, errors = np.array([run(512, seed) for seed in range(200)]).swapaxes(0, 1)
        covered = (abs(values - truth) < 2 * errors).mean(axis=0)
        bias = (values.mean(axis=0) - truth) / np.hypot(own, values.std(axis=0) / 200**0.5)
        text = f"{covered.mean():.1%} covered ({covered.min():.0%} to {covered.max():.0%} by time)"
        text += f"; their mean is at most {abs(bias).max():.1f} σ from the long run"
        passed = 0.9 <= covered.mean() <= 0.99 and abs(bias).max() < 4
        if at in tables:
            score = abs(truth - tables[at]["K33"][1:]) / np.hypot(own, tables[at]["K33_error"][1:])
            text += f", and that {score.max():.1f} σ from the reference"
            passed &= score.max() < 4
        yield f"{at}, 512 trajectories: {text}", passed


if __name__ == "__main__":
    run_parts(time_to_an_error, coverage)
