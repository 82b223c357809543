"""Figures of the running rates k(t), with their plateaus."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ellipsim.analysis.plateau import mean_over
from ellipsim.analysis.rate_unit import RateUnit
from ellipsim.analysis.rates import kinetics
from ellipsim.analysis.running_rates import RunningRate, plateau_of, running_rates
from ellipsim.analysis.validity import is_lost
from ellipsim.errors import InputError
from ellipsim.figures.labels import styles, time_label
from ellipsim.figures.style import band, comparison
from ellipsim.results.record import Record

_PANELS = ("state", "electronic", "side", "nuclear")


def draw_running_rates(figure: Figure, records: Sequence[Record], unit: RateUnit) -> dict[str, Any]:
    """Draw a panel for each estimator, as their scales can differ by orders of magnitude."""
    sampled = [record for record in records if len(record.time)]
    if not sampled:
        return _draw_rate_points(figure, records, unit)
    names = [n for n in _PANELS if any(n in r.config.estimators for r in sampled)]
    figure.set_size_inches(6.4, 1.4 + 1.8 * len(names))
    panels = dict(
        zip(names, figure.subplots(len(names), sharex=True, squeeze=False)[:, 0], strict=True)
    )
    lines: dict[str, Any] = {}
    guides: dict[str, Any] = {}
    for record, style in zip(records, styles(records), strict=True):
        if not len(record.time):
            for axes, constant in product(
                panels.values(), kinetics(record).scaled(unit.factor).rates.values()
            ):
                if constant.forward is not None:
                    lines[style["label"]] = axes.axhline(constant.forward, **style)
            continue
        for name, rate in running_rates(record, record.data).items():
            if isinstance(rate, RunningRate):
                axes, curve = panels[name], record.estimate(f"k_{name}")
                curve = curve.map(lambda k: unit.factor * k)
                rate = replace(rate, forward=rate.forward.map(lambda k: unit.factor * k))
                lines[style["label"]] = band(
                    axes, record.time, curve.value, record.band(curve), **style
                )
                guides |= _mark_plateau(axes, record, name, rate, curve.value, style["color"])
    for name, axes in panels.items():
        axes.set_ylabel(rf"$k_\mathrm{{{name}}}(t)$" + unit.bracketed)
        axes.ticklabel_format(axis="y", scilimits=(-2, 3), useMathText=True)
        axes.set_ylim(bottom=min(0.0, axes.get_ylim()[0]))
    axes.set_xlabel(time_label(records[0]))
    return lines | guides


def _draw_rate_points(figure: Figure, records: Sequence[Record], unit: RateUnit) -> dict[str, Any]:
    """Draw rates that have no curve, side by side."""
    figure.set_size_inches(4.8, 3.2)
    axes, handles = figure.subplots(), {}
    for place, (record, style) in enumerate(zip(records, styles(records), strict=True)):
        for rate in kinetics(record).scaled(unit.factor).rates.values():
            if rate.forward is not None:
                marker, colour = "x" if rate.caution else "o", style["color"]
                label = style["label"] + " (has a caution)" * bool(rate.caution)
                handles[label] = axes.errorbar(
                    place, rate.forward, rate.forward_error, fmt=marker, color=colour
                )
    if not handles:
        raise InputError("none of these results has a rate; ellipsim analyze says why")
    axes.set(xticks=[], xlim=(-1, len(records)), ylabel="forward rate $k$" + unit.bracketed)
    axes.ticklabel_format(axis="y", scilimits=(-2, 3), useMathText=True)
    axes.set_ylim(bottom=0, top=1.15 * axes.get_ylim()[1])
    return handles


def _mark_plateau(
    axes: Axes, record: Record, name: str, rate: RunningRate, running: Any, colour: str
) -> dict[str, Any]:
    guides: dict[str, Any] = {}
    time, corrected = record.time[: rate.usable], rate.forward.value[: rate.usable]
    if (
        rate.usable > 1
        and not is_lost(record, name)
        and abs(corrected - running[: rate.usable]).max() > 0.02 * abs(running).max()
    ):
        label = "corrected for the decay"
        guides[label] = comparison(axes, label, time, corrected, ":", color=colour)
    if (span := plateau_of(record, name, rate).span) and not is_lost(record, name):
        ends, (mean, _) = record.time[span][[0, -1]], mean_over(rate.forward, span)
        axes.axvspan(*ends, color="0.93", zorder=0)
        (guides["plateau"],) = axes.plot(ends, [mean, mean], "k|-", linewidth=0.9, markersize=9)
    return guides
