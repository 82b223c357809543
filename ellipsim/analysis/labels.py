"""Telling the results of one figure apart."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ellipsim.display.panels import PALETTE, Style, literal
from ellipsim.methods.catalogue import is_solver, method_of
from ellipsim.results.record import Record, SolverRecord
from ellipsim.schema.config import same

_SYMBOLS = {
    "beta": "β",
    "delta": "Δ",
    "driving_force": "−ΔG",
    "epsilon": "ε",
    "eta": "η",
    "gamma": "γ",
    "omega": "Ω",
    "omega_c": "ωc",
    "reorganization_energy": "Λ",
    "xi": "ξ",
}
_DERIVED = {"model.temperature": "model.beta", "bath.reorganization_energy": "bath.eta"}


def symbol(key: str) -> str:
    """Return the usual symbol of a key, or else its name."""
    return _SYMBOLS.get(key.rpartition(".")[2], key.rpartition(".")[2])


def setting(key: str, value: Any) -> str:
    """Return a key and its value as a short label."""
    return f"{symbol(key)} = {value:g}" if isinstance(value, float) else f"{symbol(key)} = {value}"


def swept(records: Sequence[Record]) -> list[str]:
    """Return the swept keys, other than the method, whose values differ between the records."""
    keys = dict.fromkeys(key for record in records for key in record.sweep)
    return [
        key
        for key in keys
        if key not in ("method", "method.kind")
        and len({str(record.sweep[key]) for record in records if key in record.sweep}) > 1
    ]


def styles(records: Sequence[Record]) -> list[tuple[str, Style]]:
    """Return a label and a style for each of the records of one panel."""
    methods = [method_of(record.config) for record in records]
    exact = [isinstance(record, SolverRecord) for record in records]
    labels = [method.label for method in methods]
    if len(set(labels)) == len(labels):
        colours = [method.colour for method in methods]
    else:
        colours = [
            "black" if exact[k] and sum(exact) == 1 else PALETTE[k % len(PALETTE)]
            for k in range(len(records))
        ]
    reduced = not records[0].config.physical  # otherwise the values are not as typed
    if reduced and len(keys := _differing(records)) in (1, 2):
        labels = [
            ", ".join([label, *(setting(key, r.config.dotted[key]) for key in keys)])
            for label, r in zip(labels, records, strict=True)
        ]
    if len(set(labels)) < len(labels):
        names = [Path(record.file).stem for record in records]
        labels = names if len(set(names)) == len(names) else [record.file for record in records]
    return [
        (
            literal(label, 60) + ("" if record.complete else " (partial)"),
            {
                "color": colour,
                "zorder": 3 if exact[k] else 2,
                "linestyle": ["-", "--", ":"][k // len(PALETTE) % 3],
            },
        )
        for k, (label, colour, record) in enumerate(zip(labels, colours, records, strict=True))
    ]


def sweep_styles(records: Sequence[Record]) -> list[tuple[str, Style]]:
    """Return the same where a sweep shares its panels: a colour a point, and a dash a method."""
    if not (keys := swept(records)):
        return styles(records)
    points = [point_name(record, keys) for record in records]
    methods = sorted({record.method for record in records}, key=lambda m: (not is_solver(m), m))
    return [
        (
            literal(f"{method_of(record.config).label}, {point}", 60),
            {
                "color": PALETTE[list(dict.fromkeys(points)).index(point) % len(PALETTE)],
                "linestyle": ["-", "--", ":", (0, (6, 2))][methods.index(record.method) % 4],
            },
        )
        for record, point in zip(records, points, strict=True)
    ]


def point_name(record: Record, keys: list[str]) -> str:
    """Return a record's values of some swept keys."""
    return ", ".join(setting(key, record.sweep[key]) for key in keys if key in record.sweep)


def _differing(records: Sequence[Record]) -> list[str]:
    """Return the physical keys that all records have and that differ between them."""
    first, *others = (record.config.dotted for record in records)
    keys = [
        key
        for key in first
        if key.startswith(("model.", "bath.", "method.radius"))
        and not key.endswith(("checksum", "hamiltonian"))
        and all(other.get(key) is not None for other in (first, *others))
        and not all(same(first[key], other[key]) for other in others)
    ]
    return [key for key in keys if _DERIVED.get(key) not in keys]


def time_label(record: Record) -> str:
    """Return the label of a time axis."""
    return "$t$ (fs)" if record.config.physical else "$t$"
