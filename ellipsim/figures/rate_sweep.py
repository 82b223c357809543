"""Rate constants against a swept key: the recommended ones boldly, and the rest faintly."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ellipsim.algebra import Array
from ellipsim.analysis.analyze import analyze
from ellipsim.analysis.arrhenius import TEMPERATURE_KEYS, arrhenius_fits
from ellipsim.analysis.rate_unit import RateUnit
from ellipsim.analysis.report import Analysis, Kinetics, RateConstant
from ellipsim.errors import InputError
from ellipsim.figures.labels import setting, symbol
from ellipsim.figures.style import PALETTE, comparison, literal
from ellipsim.methods.catalogue import method_classes
from ellipsim.notation import ELECTRONVOLT, KELVIN
from ellipsim.results.record import Record

_MARKERS = {"state": "o", "electronic": "o", "side": "s", "nuclear": "^", "exact": "D"}
_MARKERS |= {"golden_rule": "v"}
_THEORIES = {"Marcus": "--", "classical golden rule": "--", "Zusman": "-.", "golden rule": ":"}


def draw_rate_sweep(
    figure: Figure, records: Sequence[Record], keys: list[str], unit: RateUnit
) -> dict[str, Any]:
    """Draw forward rates against the swept key that has the most values.

    Against the temperature this is an Arrhenius plot.
    """
    key = max(keys, key=lambda key: len({str(record.sweep.get(key)) for record in records}))
    figure.set_size_inches(6.4, 4.4)
    axes, series = figure.subplots(), dict[tuple[str, ...], list[Analysis]]()
    for record in (record for record in records if key in record.sweep):
        others = (setting(k, record.sweep[k]) for k in keys if k != key and k in record.sweep)
        series.setdefault((record.method, *others), []).append(analyze(record))
    axes.set_yscale("log")
    lines: dict[str, Any] = {}
    guides: dict[str, Any] = {}
    for number, ((kind, *rest), members) in enumerate(series.items()):
        method = method_classes()[kind]
        colour = PALETTE[number % len(PALETTE)] if len(keys) > 1 else method.colour
        x, label = _abscissae(key, members)
        order = np.argsort(x) if x.dtype == float else np.arange(len(x))
        x, members = x[order], [members[k] for k in order]
        logarithmic = x.dtype == float and x.min() > 0 and x.max() > 20 * x.min()
        logarithmic = logarithmic and key not in TEMPERATURE_KEYS  # a line needs a linear 1/T
        found = [m.kinetics.scaled(unit.factor) for m in members if m.kinetics]
        name = ", ".join([method.label, *rest])
        drawn = _draw_series(axes, x, found, colour, joined=key not in TEMPERATURE_KEYS)
        if key in TEMPERATURE_KEYS:
            drawn |= _draw_arrhenius(axes, x, members, colour, unit)
        lines |= {literal(name, 60) + suffix: handle for suffix, handle in drawn.items()}
        guides |= _draw_theories(axes, x, found, logarithmic)
    if not lines:
        raise InputError("none of these results has a rate; ellipsim analyze says why")
    if any(record.method == "golden-rule" for record in records):
        guides.pop("golden rule", None)
    if any(" (" in name for name in lines):
        guides["has a caution"] = Line2D([], [], color="0.4", marker="x", linestyle="")
    axes.set(xscale="log" if logarithmic else axes.get_xscale())
    axes.set(xlabel=label, ylabel="forward rate $k$" + unit.bracketed)
    return lines | guides


def _draw_series(
    axes: Axes, x: Array, found: list[Kinetics], colour: str, joined: bool
) -> dict[str, Any]:
    """Return the handles by what their labels add to that of the series."""
    handles: dict[str, Any] = {}
    best = np.array([(k.recommended.forward, k.recommended.forward_error) for k in found], float).T
    if np.isfinite(best[0]).any():
        marker = _MARKERS[next(k.recommended.estimator for k in found if k.recommended.estimator)]
        style: Any = {
            "markersize": 5,
            "capsize": 2,
            "linestyle": "-" if joined else "",
            "zorder": 4,
        }
        if marker in "Dv":  # a solver's points would hide those of trajectories
            style |= {"markerfacecolor": "none", "markersize": 8, "linewidth": 0.8, "zorder": 3}
        handles[""] = axes.errorbar(x, best[0], 2 * best[1], marker=marker, color=colour, **style)
    for name in dict.fromkeys(name for kinetics in found for name in kinetics.rates):
        rates = [
            RateConstant() if k.recommended.estimator == name else k.rates.get(name, RateConstant())
            for k in found
        ]
        values = np.array([rate.forward for rate in rates], float)
        if np.isfinite(values).any():
            faint: Any = {"color": colour, "alpha": 0.4, "markerfacecolor": "none", "linestyle": ""}
            (handles[f" ({name.replace('_', ' ')})"],) = axes.plot(
                x, values, marker=_MARKERS[name], markersize=7, **faint
            )
            axes.plot(
                x, np.where([bool(rate.caution) for rate in rates], values, np.nan), "x", **faint
            )
    return handles


def _draw_theories(
    axes: Axes, x: Array, found: list[Kinetics], logarithmic: bool
) -> dict[str, Any]:
    """ln k of Marcus is a parabola in ε and a line in ln Δ, so a spline through it is exact."""
    from scipy.interpolate import CubicSpline

    handles = {}
    for title, dashes in _THEORIES.items():
        values = np.array([kinetics.theories.titled().get(title, np.nan) for kinetics in found])
        known = np.isfinite(values) & (values > 0)
        places, values = x[known], values[known]
        if x.dtype == float and len(set(places)) == len(places) > 2 and title != "golden rule":
            scale, spaced = (np.log, np.geomspace) if logarithmic else (np.array, np.linspace)
            spline = CubicSpline(scale(places), np.log(values))
            places = spaced(places[0], places[-1], 200)
            values = np.exp(spline(scale(places)))
        if known.any():
            handles[title] = comparison(
                axes, title, places, values, dashes, color="0.45", linewidth=1, zorder=1
            )
    return handles


def _draw_arrhenius(
    axes: Axes, x: Array, members: list[Analysis], colour: str, unit: RateUnit
) -> dict[str, Any]:
    """Draw the fitted line over its range, and return it under its activation energy."""
    if not (fit := arrhenius_fits(members)[0]):
        return {}
    beta = np.array([member.config.beta for member in members])
    fitted = (beta > 0.999999 / fit.range[1]) & (beta < 1.000001 / fit.range[0])
    line = unit.factor * fit.prefactor * np.exp(-beta[fitted] * fit.activation_energy)
    handle = comparison(axes, "fit", x[fitted], line, color=colour, linewidth=1.2)
    scale, name = (1 / ELECTRONVOLT, " eV") if members[0].config.physical else (1.0, "")
    error = scale * fit.activation_energy_error
    places = int(np.clip(1 - np.floor(np.log10(error or 1)), 0, 6))
    energy = f"{scale * fit.activation_energy:.{places}f} ± {error:.{places}f}{name}"
    return {f", Ea = {energy} {members[0].config.notation.temperatures(*fit.range)}": handle}


def _abscissae(key: str, members: list[Analysis]) -> tuple[Array, str]:
    """Return the swept values, as numbers if they share a unit or else as text, and their label."""
    if key in TEMPERATURE_KEYS:
        beta = np.array([member.config.beta for member in members])
        return (
            (1000 * KELVIN * beta, "1000/$T$ (1/K)") if members[0].config.physical else (beta, "β")
        )
    values = [member.sweep[key] for member in members]
    if all(isinstance(value, int | float) for value in values):
        return np.array(values, float), literal(symbol(key))
    parts = [re.fullmatch(r"\s*(-?\d+\.?\d*(?:e-?\d+)?)(?:\s+(.*\S))?\s*", str(v)) for v in values]
    names = {part[2] for part in parts if part and (part[2] or float(part[1]))}
    if all(parts) and len(names) == 1 and (unit := names.pop()):
        return np.array([float(p[1]) for p in parts if p]), literal(f"{symbol(key)} ({unit})")
    return np.array([literal(str(value), 20) for value in values]), literal(symbol(key))
