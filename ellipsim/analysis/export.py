"""Analyses and curves as plain data: the objects of JSON, and the rows of CSV."""

import csv
import io
import math
from dataclasses import asdict, is_dataclass
from typing import Any

import numpy as np

from ellipsim.analysis.report import Analysis, Average, Deviation, Theories
from ellipsim.results.record import Record

Row = dict[str, Any]


def plain(value: Any) -> Any:
    """Return data that strict JSON can hold: no arrays, and None for what is not finite."""
    if is_dataclass(value) and not isinstance(value, type):
        value = asdict(value)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(analysis: Analysis) -> dict[str, Any]:
    """Return the object that docs/commands.md describes."""
    data = {
        "file": analysis.file,
        **_identity(analysis),
        "sweep": analysis.sweep,
        **_effort(analysis),
        "deviation": _deviation(analysis.deviation) or None,
        "energy_drift": analysis.energy_drift,
        "warnings": analysis.warnings,
        "cautions": analysis.cautions,
    }
    if analysis.master:
        gap = _deviation(analysis.master_deviation) or None
        data["master_equation"] = asdict(analysis.master) | {"deviation": gap}
    if analysis.hierarchy:
        data["hierarchy"] = analysis.hierarchy
    for moment, average in _averages(analysis).items():
        parts = _parts(average)
        if len(average.value) == 1:  # a relaxation's one row stands as a plain list
            parts = {name: part if part is None else part[0] for name, part in parts.items()}
        data[moment] = parts | ({"window": average.window} if average.window else {})
    if balance := analysis.balance:
        data["detailed_balance"] = {"value": balance.ratio, "error": balance.ratio_error}
        data |= {"stationary": balance.stationary, "drift": balance.drift}
    if kinetics := analysis.kinetics:
        data |= theories_row(kinetics.theories)
        data |= {"populations": kinetics.populations, "rates": kinetics.rates}
        data |= {"recommended": kinetics.recommended, "well_populations": kinetics.well_populations}
    if analysis.arrhenius:
        data["arrhenius"] = analysis.arrhenius
    return dict(plain(data))


def summary_row(analysis: Analysis) -> Row:
    """Return an analysis as one flat row."""
    row = {"file": analysis.file, **analysis.sweep, **_identity(analysis), **_effort(analysis)}
    for moment, average in _averages(analysis).items():
        for name, index in average.elements().items():
            for part, values in _parts(average).items():
                column = f"{name}_{moment}_{part}".removesuffix("_value")
                row[column] = None if values is None else values[index]
    row |= {f"deviation_{key}": value for key, value in _deviation(analysis.deviation).items()}
    if analysis.master:
        gap = {f"deviation_{k}": v for k, v in _deviation(analysis.master_deviation).items()}
        row |= {f"master_{key}": value for key, value in (asdict(analysis.master) | gap).items()}
    row["cautions"] = "; ".join(analysis.cautions) or None
    if balance := analysis.balance:
        row["stationary"] = balance.stationary
        row |= {"detailed_balance": balance.ratio, "detailed_balance_error": balance.ratio_error}
    if kinetics := analysis.kinetics:
        for name, rate in kinetics.rates.items():
            entry = asdict(rate)
            entry["plateau_start"], entry["plateau_end"] = entry.pop("plateau") or (None, None)
            row |= {f"{name}_{key}": value for key, value in entry.items()}
        row |= theories_row(kinetics.theories)
        row |= {f"recommended_{key}": value for key, value in asdict(kinetics.recommended).items()}
    if fit := analysis.arrhenius:
        row["activation_energy"] = fit.activation_energy
        row["activation_energy_error"] = fit.activation_energy_error
        row["activation_energy_lowest_kT"], row["activation_energy_highest_kT"] = fit.range
        row["activation_energy_caution"] = fit.caution
    return dict(plain(row))


def theories_row(theories: Theories) -> Row:
    """Return the rates of simpler theories by their keys."""
    return {key: value for key, value in asdict(theories).items() if key != "harmonic"}


def _identity(analysis: Analysis) -> Row:
    config = analysis.config
    return {
        "title": config.title,
        "task": config.task,
        "method": config.method,
        "units": config.units,
    }


def _effort(analysis: Analysis) -> Row:
    return {"trajectories": analysis.trajectories or 0, "complete": analysis.complete}


def _averages(analysis: Analysis) -> dict[str, Average]:
    both = {"initial": analysis.initial, "late": analysis.late}
    return {moment: average for moment, average in both.items() if average}


def _parts(average: Average) -> Row:
    parts = {"value": average.value, "error": average.error, "exact": average.exact}
    return parts | ({"predicted": average.predicted} if average.window else {})


def _deviation(deviation: Deviation | None) -> Row:
    fields = asdict(deviation) if deviation else {}
    return {
        "from" if key == "source" else key: value
        for key, value in fields.items()
        if value is not None
    }


def curve_rows(record: Record, rate_factor: float = 1.0) -> list[Row]:
    """Return a row for each output time, with every estimate and its error."""
    physical = record.config.physical
    columns = {"time_fs" if physical else "time": record.time} if len(record.time) else {}
    for name, estimate in record.estimates().items():
        value, error = np.atleast_1d(estimate.value, estimate.error)
        if name.startswith("k_"):
            value, error = rate_factor * value, rate_factor * error
        for index in np.ndindex(value.shape[1:]):
            label = name + "".join(f"_{k + 1}" if record.config.sites else str(k) for k in index)
            columns[label], columns[f"{label}_error"] = value[:, *index], error[:, *index]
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
