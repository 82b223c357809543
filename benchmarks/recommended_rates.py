"""Is a rate without a caution right, and is one given where it should be? Needs the extra "fast".

Runs the local ellipsoid and MASH with default settings on every reference system that has a rate.
Name parts to run only those: cautions, state_table, marcus_curve.
"""

import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import INPUTS, run_parts
from independent.tables import reference, reference_deck

import ellipsim

STATE_TABLE = {  # MASH over exact from t = 6 to 12, by an independent program, ± 0.01 to 0.06
    0.03: [0.95, 0.97, 1.07, 0.89, 0.73],
    0.1: [0.95, 1.01, 1.05, 0.88, 0.72],
    0.3: [0.93, 0.96, 0.98, 0.72, 0.60],
    1.0: [0.85, 0.83, 0.77, 0.44, 0.29],
    3.0: [0.97, 0.94, None, None, 0.18],
}


def exact_forward(row):
    return row["exact"] / (1 + np.exp(-2 * row["epsilon"]) if "share" in row else 1)


def is_owed(method, row):
    """Return whether a method must recommend a rate for a row."""
    drop, delta = 2 * row["epsilon"] / row["reorganization_energy"], row["delta"]
    if method == "mash":
        wanted = (drop <= 0.5 and delta <= 1) or (drop <= 1.5 and delta <= 0.1)
        return row.get("bath", "brownian") == "brownian" and wanted
    return row["gamma"] < 1 and drop <= 0.5 and (delta <= 0.3 or row["reorganization_energy"] == 60)


def judged(case):
    method, row = case
    deck = reference_deck(row) | {"method": {"kind": method}, "run": {"seed": 1}}
    report, exact = ellipsim.run(deck, workers=1).analyze(), exact_forward(row)
    passed, cells = report["recommended"]["estimator"] or not is_owed(method, row), []
    for name, rate in report["rates"].items():
        if rate["forward"] and not rate["caution"]:
            ratio, error = rate["forward"] / exact, rate["forward_error"] / exact
            passed = passed and 1 / 1.5 - 2 * error < ratio < 1.5 + 2 * error
            cells.append(f"{name} {ratio:.2f} ± {error:.2f}")
    system = " ".join(
        f"{row[k]:g}" for k in ("reorganization_energy", "omega", "gamma", "delta", "epsilon")
    )
    found = ", ".join(cells) or report["recommended"]["reason"][:70]
    return f"{method:15} {system:26} {found}", bool(passed)


def cautions():
    print("method          Λ, ω, γ, Δ, ε              rates without a caution, over the exact one")
    rows = [row for row in reference("biased_rates") if row["share"] > 0.9] + reference(
        "heom_rates"
    )
    with ProcessPoolExecutor() as pool:
        yield from pool.map(judged, [(m, row) for m in ("mash", "local-ellipsoid") for row in rows])


def state_table():
    for row in reference("biased_rates")[:30]:
        column = row["epsilon"] / 7.5
        if column % 1 or not (expected := STATE_TABLE[row["delta"]][int(column)]):
            continue
        task = {"kind": "rate", "t_max": 12, "estimators": "state"}
        effort = {"trajectories": 131072 if expected < 0.5 else 32768, "seed": 1}
        deck = reference_deck(row) | {"method": {"kind": "mash"}, "task": task, "run": effort}
        rate = ellipsim.run(deck).analyze(window=(6, 12))["rates"]["state"]
        ratio, error = np.array([rate["forward"], rate["forward_error"]], float) / exact_forward(
            row
        )
        text = f"βΔ = {row['delta']}, 2ε/Λ = {column / 2}: {ratio:.2f} ± {error:.2f} for {expected}"
        yield text, abs(ratio - expected) < 2 * np.hypot(error, 0.04)


def marcus_curve():
    """Nine points to 3%, over twice the example's Λ and with a longer time than is needed."""
    forces = [f"{0.3 * k:.1f} eV" for k in range(9)]
    overrides = {"method.kind": "mash", "bath.reorganization_energy": "1.2 eV"}
    overrides |= {
        "sweep.model.driving_force": forces,
        "task.t_max": "1 ps",
        "task.interval": "5 fs",
    }
    for coupling, limit in (("6 cm^-1", 120), ("0.6 cm^-1", 240)):
        start = time.perf_counter()
        results = ellipsim.run(
            INPUTS / "marcus-curve.toml", overrides=overrides | {"model.delta": coupling}
        )
        seconds, reports = time.perf_counter() - start, [result.analyze() for result in results]
        rates = np.array(
            [[r["rates"]["state"][k] for k in ("forward", "forward_error")] for r in reports], float
        )
        worst, ratios = (
            (rates[:, 1] / rates[:, 0]).max(),
            rates[:, 0] / [r["marcus"] for r in reports],
        )
        text = (
            f"Δ = {coupling}: {seconds:.0f} s, errors to {worst:.1%}, over Marcus {ratios.round(2)}"
        )
        yield text, seconds < limit and worst <= 0.03


if __name__ == "__main__":
    run_parts(cautions, state_table, marcus_curve)
