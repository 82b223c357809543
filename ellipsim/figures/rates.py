"""Figures of rates: k(t) with its plateau, and rate constants against a swept key."""

import re
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ellipsim.analysis.plateau import mean_over
from ellipsim.analysis.rates import kinetics
from ellipsim.analysis.report import RateConstant
from ellipsim.analysis.running_rates import RunningRate, plateau_of, running_rates
from ellipsim.errors import InputError
from ellipsim.figures.labels import setting, styles, symbol, time_label
from ellipsim.figures.style import PALETTE, band, literal
from ellipsim.methods.catalogue import method_classes
from ellipsim.results.record import Record, dataset_estimate

MARKERS = {"electronic": "o", "side": "s", "nuclear": "^", "exact": "D", "golden_rule": "v"}
_THEORIES = {"Marcus": "--", "golden rule": ":"}


def _rate_label(record: Record, name: str) -> str:
    return f"{name} (1/fs)" if record.config.physical else name


def draw_running_rates(figure: Figure, records: Sequence[Record]) -> dict[str, Any]:
    """Draw a panel for each estimator, as their scales can differ by orders of magnitude."""
    sampled = [record for record in records if len(record.time)]
    if not sampled:
        return _draw_rate_points(figure, records)
    names = [n for n in MARKERS if any(n in r.config.estimators for r in sampled)]
    figure.set_size_inches(6.4, 1.4 + 1.8 * len(names))
    panels = dict(
        zip(names, figure.subplots(len(names), sharex=True, squeeze=False)[:, 0], strict=True)
    )
    lines: dict[str, Any] = {}
    guides: dict[str, Any] = {}
    for record, style in zip(records, styles(records), strict=True):
        if not len(record.time):
            for axes, constant in product(panels.values(), kinetics(record).rates.values()):
                if constant.forward is not None:
                    lines[style["label"]] = axes.axhline(constant.forward, **style)
            continue
        for name, rate in running_rates(record, record.data).items():
            if isinstance(rate, RunningRate):
                axes, curve = panels[name], dataset_estimate(record.data, f"k_{name}")
                lines[style["label"]] = band(
                    axes, record.time, curve.value, record.band(curve), **style
                )
                guides |= _mark_plateau(axes, record, rate, curve.value, style["color"])
    for name, axes in panels.items():
        axes.set_ylabel(_rate_label(records[0], rf"$k_\mathrm{{{name}}}(t)$"))
        axes.ticklabel_format(axis="y", scilimits=(-2, 3), useMathText=True)
        axes.set_ylim(bottom=min(0.0, axes.get_ylim()[0]))
    axes.set_xlabel(time_label(records[0]))
    return lines | guides


def _draw_rate_points(figure: Figure, records: Sequence[Record]) -> dict[str, Any]:
    """Draw rates that have no curve, side by side."""
    figure.set_size_inches(4.8, 3.2)
    axes, handles = figure.subplots(), {}
    for place, (record, style) in enumerate(zip(records, styles(records), strict=True)):
        for rate in kinetics(record).rates.values():
            if rate.forward is not None:
                marker, colour = "x" if rate.caution else "o", style["color"]
                label = style["label"] + " (has a caution)" * bool(rate.caution)
                handles[label] = axes.errorbar(
                    place, rate.forward, rate.forward_error, fmt=marker, color=colour
                )
    if not handles:
        raise InputError("none of these results has a rate; ellipsim analyze says why")
    axes.set(xticks=[], xlim=(-1, len(records)), ylabel=_rate_label(records[0], "forward rate $k$"))
    axes.ticklabel_format(axis="y", scilimits=(-2, 3), useMathText=True)
    axes.set_ylim(bottom=0, top=1.15 * axes.get_ylim()[1])
    return handles


def _mark_plateau(
    axes: Axes, record: Record, rate: RunningRate, running: Any, colour: str
) -> dict[str, Any]:
    guides: dict[str, Any] = {}
    time, corrected = record.time[: rate.usable], rate.forward.value[: rate.usable]
    if rate.usable and abs(corrected - running[: rate.usable]).max() > 0.02 * abs(running).max():
        (guides["corrected for the decay"],) = axes.plot(time, corrected, ":", color=colour)
    if span := plateau_of(record, rate).span:
        ends, (mean, _) = record.time[span][[0, -1]], mean_over(rate.forward, span)
        axes.axvspan(*ends, color="0.93", zorder=0)
        (guides["plateau"],) = axes.plot(ends, [mean, mean], "k|-", linewidth=0.9, markersize=9)
    return guides


def draw_rate_sweep(figure: Figure, records: Sequence[Record], keys: list[str]) -> dict[str, Any]:
    """Draw forward rates against the swept key that has the most values."""
    key = max(keys, key=lambda key: len({str(record.sweep.get(key)) for record in records}))
    figure.set_size_inches(6.4, 4.4)
    axes, series = figure.subplots(), dict[tuple[str, ...], list[Record]]()
    for record in (record for record in records if key in record.sweep):
        others = (setting(k, record.sweep[k]) for k in keys if k != key and k in record.sweep)
        series.setdefault((method_classes()[record.method].label, *others), []).append(record)
    handles: dict[str, Any] = {}
    theories: dict[str, Any] = {}
    for label, members in series.items():
        x, unit = _abscissae([record.sweep[key] for record in members])
        numeric = not any(isinstance(value, str) for value in x)
        order = np.argsort(x) if numeric else range(len(x))
        x = [x[k] if numeric else literal(str(x[k]), 20) for k in order]
        reports = [kinetics(members[k]) for k in order]
        for name, marker in MARKERS.items():
            entries = [report.rates.get(name, RateConstant()) for report in reports]
            rates = np.array([[e.forward, e.forward_error] for e in entries], float).T
            doubtful = np.array([bool(entry.caution) for entry in entries])
            if np.isfinite(rates[0]).any():
                colour, sound = (
                    PALETTE[len(handles) % len(PALETTE)],
                    np.where(doubtful, np.nan, rates),
                )
                style: Any = {
                    "color": colour,
                    "markerfacecolor": "none",
                    "linewidth": 1,
                    "capsize": 2,
                }
                handles[
                    literal(
                        ", ".join(
                            [*label, name][: len(label) + (name not in ("exact", "golden_rule"))]
                        ),
                        60,
                    )
                ] = axes.errorbar(x, sound[0], 2 * sound[1], marker=marker, **style)
            if doubtful.any():
                axes.plot(x, np.where(doubtful, rates[0], np.nan), "x", color=colour, alpha=0.6)
                theories["has a caution: see analyze"] = Line2D(
                    [], [], color="0.4", marker="x", linestyle=""
                )
        for title, dashes in _THEORIES.items():
            values = [report.theories.titled().get(title, np.nan) for report in reports]
            if np.isfinite(values).any():
                (theories[title],) = axes.plot(
                    x, values, dashes, color="0.35", linewidth=1, zorder=1
                )
    if not handles:
        raise InputError("none of these results has a plateau; ellipsim analyze says why")
    if numeric and min(x) > 0 and max(x) > 20 * min(x):
        axes.set_xscale("log")
    axes.set(yscale="log", ylabel=_rate_label(records[0], "forward rate $k$"))
    axes.set_xlabel(literal(symbol(key) + unit))
    return handles | theories


def _abscissae(values: list[Any]) -> tuple[list[Any], str]:
    """Return swept values as numbers with their common unit if they have one, or else as text."""
    if all(isinstance(value, int | float) for value in values):
        return values, ""
    parts = [re.fullmatch(r"\s*(-?\d+\.?\d*(?:e-?\d+)?)(?:\s+(.*\S))?\s*", str(v)) for v in values]
    names = {part[2] for part in parts if part and (part[2] or float(part[1]))}
    if all(parts) and len(names) == 1 and (unit := names.pop()):
        return [float(part[1]) for part in parts if part], f" ({unit})"
    return [str(value) for value in values], ""
