"""Are the error bars of the rates honest?

Repeats a run with many seeds, and counts how often value ± 2 errors covers the mean over all
seeds. That should happen 88 to 100% of the time.
"""

import argparse
import sys

import numpy as np
from common import INPUTS, verdict

import ellipsim

MASH = {"method.kind": "mash", "bath.reorganization_energy": 30.0, "task.estimators": "state"}
MASH |= {"task.t_max": None, "task.interval": None}
SYSTEMS = {
    "βΔ = 0.1": {"model.delta": 0.1},
    "βΔ = 1": {"model.delta": 1.0},
    "βΔ = 10": {"model.delta": 10.0, "run.trajectories": 16384},
    "βΔ = 0.1, βε = 2": {"model.epsilon": 2.0},
    "βΔ = 0.1, βε = 4": {"model.epsilon": 4.0},
    "βΔ = 0.3, βΛ = 12": {"model.delta": 0.3, "bath.reorganization_energy": 12.0},
    "MASH, βΔ = 0.1": MASH,
    "MASH, βΔ = 1, βε = 4": MASH | {"model.delta": 1.0, "model.epsilon": 4.0},
    "MASH, no barrier": MASH | {"model.epsilon": 15.0},
    "MASH, inverted": MASH | {"model.epsilon": 26.0},
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=50)
    parser.add_argument("--only", default="", help="the start of the systems' names")
    options = parser.parse_args()
    seeds = options.seeds
    print(f"{'system':20} {'rate':11} plateaus  mean       error  scatter  covered")
    passed = True
    for label, system in SYSTEMS.items():
        if not label.startswith(options.only):
            continue
        overrides = {"run.trajectories": 4096, "sweep.run.seed": list(range(seeds))}
        results = ellipsim.run(INPUTS / "rate.toml", overrides=overrides | system)
        reports = [result.analyze()["rates"] for result in results]
        for name in reports[0]:
            found = [report[name] for report in reports if report[name]["plateau"]]
            values, errors = np.array([(e["forward"], e["forward_error"]) for e in found]).T
            pooled = values.mean()
            covered = np.mean(abs(values - pooled) < 2 * errors)
            passed &= covered >= 0.88
            print(
                f"{label:20} {name:11} {len(found):3}/{seeds:<4}  {pooled:.3e} "
                f"{np.sqrt(np.mean(errors**2)) / pooled:6.1%} {values.std(ddof=1) / pooled:7.1%} "
                f"{covered:7.0%}  {verdict(covered >= 0.88)}",
                flush=True,
            )
    sys.exit(not passed)


if __name__ == "__main__":
    main()
