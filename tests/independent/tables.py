"""The tables of reference values in ../data."""

import csv
from pathlib import Path

DATA = Path(__file__).parents[1] / "data"


def reference(name):
    """Return the rows of a table."""
    with (DATA / f"{name}.csv").open() as file:
        rows = list(csv.DictReader(file))
    return [
        {k: v if k in ("method", "bath") else float(v or "nan") for k, v in row.items()}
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
