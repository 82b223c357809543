"""The time to a given error bar, and whether control variates leave that bar honest."""

import time

import numpy as np
from common import INPUTS, run_parts
from references import curves, system

import ellipsim

SYSTEMS = [(4, 1), (8, 4)]
"""(ε, η)"""


def changes_for(epsilon, eta):
    return system("local-ellipsoid", epsilon, eta) | {"task.time_average": 200.0}


def timed(changes, count, seed):
    """Return the largest error of K33, and the processor time."""
    start, more = time.process_time(), {"run.trajectories": count, "run.seed": seed}
    result = ellipsim.run(INPUTS / "quickstart.toml", overrides=changes | more, workers=1)
    return result.K_error[:, 3, 3].max(), time.process_time() - start


def time_to_an_error(wanted=0.002):
    """A trial run says how many trajectories are needed, and three further seeds check that."""
    for at in SYSTEMS:
        count = int(8192 * (timed(changes_for(*at), 8192, 1)[0] / wanted) ** 2)
        errors, seconds = np.transpose([timed(changes_for(*at), count, seed) for seed in (2, 3, 4)])
        text = f"{count} trajectories for {errors.mean():.4f} in {seconds.min():.2f} s"
        yield f"{at}: {text}", errors.mean() < 1.5 * wanted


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
