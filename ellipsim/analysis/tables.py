"""Analyses and curves as rows of a table, and tables as CSV."""

import csv
import io
from typing import Any

import numpy as np

from ellipsim.results.record import Record

Row = dict[str, Any]

ENTRIES = {f"sigma{j}": (0, j) for j in (1, 2, 3)} | {
    f"K{i}{j}": (i, j) for i, j in ((1, 1), (2, 2), (3, 3), (1, 3))
}
"""The elements of K that summaries show."""

THEORIES = {
    "transition_state": "transition state",
    "marcus": "Marcus",
    "golden_rule": "golden rule",
}
"""The rates of simpler theories that summaries show."""


def entries(report: dict[str, Any], moment: str) -> dict[str, Row]:
    """Return the value, the error and the known limits of each entry, at the start or late."""
    parts = {key: values for key, values in report.get(moment, {}).items() if key != "window"}
    if report["task"] == "relaxation":  # which has only the first row of K
        parts = {key: values and [values] for key, values in parts.items()}
    return {
        name: {key: values and values[i][j] for key, values in parts.items()}
        for name, (i, j) in ENTRIES.items()
        if parts and i < len(parts["value"])
    }


def summary_row(report: dict[str, Any]) -> Row:
    """Return an analysis as one flat row."""
    row = {"file": report["file"], **report["sweep"]}
    row |= {key: report[key] for key in ("title", "task", "method", "units")}
    row |= {key: report[key] for key in ("trajectories", "complete")}
    for moment in ("initial", "late"):
        for name, entry in entries(report, moment).items():
            for part, value in entry.items():
                row[f"{name}_{moment}_{part}".removesuffix("_value")] = value
    row |= {f"deviation_{key}": value for key, value in (report["deviation"] or {}).items()}
    if "stationary" in report:
        row["stationary"] = report["stationary"]
        row["detailed_balance"], row["detailed_balance_error"] = report["detailed_balance"].values()
    for name, entry in report.get("rates", {}).items():
        start, end = entry["plateau"] or (None, None)
        entry = entry | {"plateau_start": start, "plateau_end": end}
        row |= {f"{name}_{key}": value for key, value in entry.items() if key != "plateau"}
    return row | {key: report[key] for key in THEORIES if key in report}


def curve_rows(record: Record) -> list[Row]:
    """Return a row for each output time, with every estimate and its error."""
    physical = record.config["units"] == "fs"
    columns = {"time_fs" if physical else "time": record.time}
    for name, estimate in record.estimates().items():
        error = estimate.error
        for index in np.ndindex(estimate.value.shape[1:]):
            label = name + "".join(map(str, index))
            columns[label], columns[f"{label}_error"] = estimate.value[:, *index], error[:, *index]
    rows = np.transpose(list(columns.values())).tolist()
    return [{"file": record.file, **dict(zip(columns, row, strict=True))} for row in rows]


def to_csv(rows: list[Row]) -> bytes:
    """Return rows as CSV, in which no text can be taken for a spreadsheet's formula."""
    buffer = io.StringIO()
    names = list(dict.fromkeys(name for row in rows for name in row))
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(_cell, names))
    writer.writerows([_cell(row.get(name)) for name in names] for row in rows)
    return buffer.getvalue().encode(errors="replace")


def _cell(value: Any) -> Any:
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value
