"""Every reference table of the tests, at higher precision than the tests have time for.

Needs the extra "fast".
"""

import itertools
import time

import numpy as np
from common import INPUTS, run_parts
from independent.tables import reference

import ellipsim

ELEMENTS = ((3, 3), (2, 2), (1, 1), (1, 3), (0, 3))


def curves(name, *keys):
    for at, rows in itertools.groupby(reference(name), lambda row: [row[key] for key in keys]):
        rows = list(rows)
        yield *at, {key: np.array([row[key] for row in rows]) for key in rows[0]}


def timed(deck, overrides):
    start = time.perf_counter()
    result = ellipsim.run(INPUTS / deck, overrides={"sweep": None} | overrides)
    return result, time.perf_counter() - start


def system(method, epsilon, eta):
    keys = {"method.kind": method, "model.epsilon": epsilon, "bath.eta": eta}
    return keys | {"task.time_average": None}


def correlations():
    """These use the default time step, as that is what users get."""
    for label, modes, slack in (("continuum", None, 1e-5), ("200 modes", 200, 0.005)):
        scores, gaps = [], []
        for *at, expected in curves("trajectory_correlations", "method", "epsilon", "eta"):
            effort = {"task.interval": 0.2, "bath.modes": modes, "run.trajectories": 131072}
            effort["run.control_variates"] = False
            result, _ = timed("quickstart.toml", system(*at) | effort)
            for i, j in ELEMENTS:
                gaps += [abs(result.K[:, i, j] - expected[f"K{i}{j}"])]
                scores += [gaps[-1] / np.hypot(result.K_error[:, i, j], expected[f"K{i}{j}_error"])]
        gaps, scores = np.array(gaps), np.array(scores)
        text = (
            f"rms {np.sqrt(np.mean(scores**2)):.2f} σ, "
            f"largest {scores.max():.1f} σ or {gaps.max():.4f}"
        )
        yield (
            f"K_ij(t), {label}, {gaps.size} values: {text}",
            (scores * (1 - slack / gaps)).max() < 4.5,
        )


def ellipsoid_rates():
    for row in reference("ellipsoid_rates"):
        result, seconds = timed(
            "rate.toml", {"model.delta": row["delta"], "run.trajectories": 131072}
        )
        cells, passed = [], True
        for name, entry in result.analyze(window=(22, 30))["rates"].items():
            ratio = result[f"k_{name}"][220:].mean() / row[name]
            own = entry["forward_error"] / entry["forward"]
            score = (ratio - 1) / np.hypot(own, row[f"{name}_error"] / row[name])
            cells.append(f"{name} {ratio:.3f} ± {own:.3f} ({score:+.1f} σ)")
            passed &= abs(score) < 3.5
        yield (
            f"rates over the reference's, βΔ = {row['delta']:<8g} "
            f"{seconds:3.0f} s: {', '.join(cells)}",
            passed,
        )


def mash_rates():
    for row in reference("heom_rates")[:9]:
        result, seconds = timed("mash-rate-sweep.toml", {"model.delta": row["delta"]})
        entry = result.analyze()["rates"]["state"]
        ratio, error = entry["forward"] / row["exact"], entry["forward_error"] / row["exact"]
        yield (
            f"MASH over the exact rate, βΔ = {row['delta']:<8g} {seconds:3.0f} s: "
            f"{ratio:.3f} ± {error:.3f}",
            abs(ratio - 1) < 0.25,
        )


def long_time_limits():
    """Each method should reach its predicted limit, which but for spin-LSC is the exact one."""
    cases = [("spin-lsc", 8, 4, 300), ("optimized-sphere", 4, 1, 200)]
    cases += [("global-ellipsoid", 4, 1, 200), ("local-ellipsoid", 4, 1, 200)]
    effort = {"task.interval": 1.0, "run.trajectories": 32768}
    for method, epsilon, eta, t_max in cases:
        overrides = system(method, epsilon, eta) | effort | {"task.t_max": t_max}
        late = timed("quickstart.toml", overrides)[0].analyze()["late"]
        yield reached(f"{method}, K33 at ε = {epsilon}, η = {eta}", late, (3, 3))
    overrides = system("mash", 8, 4) | effort | {"task.t_max": 100, "run.trajectories": 65536}
    late = timed("relaxation.toml", overrides)[0].analyze()["late"]
    yield reached("mash, ⟨σ3⟩ from the donor at ε = 8, η = 4", late, 3)


def reached(label, late, index):
    value, error, predicted = (np.array(late[k])[index] for k in ("value", "error", "predicted"))
    text = f"{label}: {value:.4f} ± {error:.4f}, predicted {predicted:.4f}"
    return text, abs(value - predicted) < 3.5 * error


def hierarchies():
    for name, task, column in (
        ("heom_k33", "correlation", "K33"),
        ("heom_relaxation", "relaxation", "s3"),
    ):
        gaps, times = [], []
        for epsilon, eta, expected in curves(name, "epsilon", "eta"):
            result, seconds = timed(
                "quickstart.toml", system("heom", epsilon, eta) | {"task.kind": task}
            )
            found = result.K[:, 3, 3] if "K" in result else result.sigma[:, 3]
            gaps.append(abs(found - expected[column]).max())
            times.append(seconds)
        yield (
            f"HEOM {task}, {len(gaps)} systems: largest gap {max(gaps):.1e}, "
            f"at most {max(times):.0f} s each",
            max(gaps) < 1e-4,
        )


if __name__ == "__main__":
    run_parts(correlations, ellipsoid_rates, mash_rates, long_time_limits, hierarchies)
