"""The tables of reference values in ../data."""

import csv
from pathlib import Path

DATA = Path(__file__).parents[1] / "data"


def reference(name):
    """Return the rows of a table."""
    with (DATA / f"{name}.csv").open() as file:
        rows = list(csv.DictReader(file))
    return [
        {k: v if k in ("model", "method", "bath") else float(v or "nan") for k, v in row.items()}
        for row in rows
    ]


def reference_deck(row):
    """Return the system and the task of a row of a table of rates."""
    model = {"kind": "spin-boson"} | {key: row[key] for key in ("beta", "delta", "epsilon")}
    bath = {"kind": "brownian", "omega": row["omega"], "gamma": row["gamma"]}
    if row.get("bath") == "debye":
        bath = {"kind": "debye", "omega_c": row["omega"]}
    bath["reorganization_energy"] = row["reorganization_energy"]
    return {"model": model, "bath": bath, "task": {"kind": "rate"}}


def vibronic_deck(row):
    model = {"kind": "spin-boson", "beta": 1.0} | {
        key: row[key] for key in ("delta", "driving_force")
    }
    solvent = {"kind": "debye", "reorganization_energy": row["solvent"], "omega_c": row["omega_c"]}
    mode = {
        "kind": "normal-modes",
        "frequencies": [row["omega"]],
        "huang_rhys": [row["huang_rhys"]],
    }
    return {"model": model, "bath": [solvent, mode], "task": {"kind": "rate"}}


def _real_solvent(row, strength):
    bath = {"kind": "debye", "reorganization_energy": strength}
    return {
        "bath": bath | {"relaxation_time": f"{row['relaxation_time']} fs"},
        "task": {"kind": "rate"},
    }


def proton_deck(row):
    model = {
        "kind": "custom",
        "temperature": f"{row['temperature']} K",
        "coordinates": ["r"],
        "masses": [row["mass"]],
        "v1": "depth*(1 - exp(-a*(half + r)))^2 + drop",
        "v2": "depth*(1 - exp(-a*(half - r)))^2",
        "coupling": str(row["coupling"]),
        "parameters": {key: row[key] for key in ("depth", "a", "half", "drop")},
        "units": {"energy": "eV", "length": "angstrom", "mass": "amu"},
    }
    return {"model": model} | _real_solvent(row, f"{row['solvent']} eV")


def bridge_deck(row):
    h = [[0, row["coupling"], 0], [row["bridge"], row["coupling"]], [row["acceptor"]]]
    model = {"kind": "exciton", "temperature": f"{row['temperature']} K", "unit": "cm^-1"}
    return {"model": model | {"hamiltonian": h}} | _real_solvent(
        row, f"{row['reorganization_energy']} cm^-1"
    )
