"""The figure of K_ij(t) or ⟨σ_j(t)⟩: curves with their 95% bands, and their long-time limits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ellipsim.analysis.deviation import Variant, difference
from ellipsim.analysis.labels import point_name, styles, swept, time_label
from ellipsim.analysis.report import Choices
from ellipsim.display.panels import EXACT_LINE, Line, Panel, Sheet, Style, guide, literal, time_grid
from ellipsim.errors import InputError

if TYPE_CHECKING:  # which imports this file
    from ellipsim.analysis.spin_curves import SpinCurveReport

MOST_PANELS = 100


def spin_figure(reports: Sequence[SpinCurveReport], choices: Choices) -> Sheet:
    """Return a grid for a sweep. Otherwise, under the curves stand their errors and ⟨σ(t)⟩."""
    i, j = choices.element if reports[0].row else (0, choices.element[1])
    if keys := swept([report.record for report in reports]):
        return _grid(reports, keys, i, j)
    panels = [_element(reports, i, j), *_deviations(reports, choices)]
    panels += [_element(reports, 0, j or 3)] if i else []
    panels[-1].settings["xlabel"] = time_label(reports[0].record)
    return Sheet(panels, (6.4, 2.8 + 1.1 * len(panels)), heights=[2.2] + [1.0] * len(panels[1:]))


def _look(label: str, style: Style, variant: Variant | None) -> tuple[Style, str]:
    if not variant:
        return style, label
    return style | {"linestyle": (0, (4, 1.5))}, f"{label}, {variant.label}"


def _element(reports: Sequence[SpinCurveReport], i: int, j: int) -> Panel:
    lines = []
    for report, (label, style) in zip(reports, styles([r.record for r in reports]), strict=True):
        record = report.record
        for curve, variant in report.curves(i, j):
            lines.append(
                Line(record.time, curve.value, *_look(label, style, variant), record.band(curve))
            )
        exact, predicted = report.known.exact_limit, report.known.predicted_limit
        if exact is None:
            continue
        lines.append(
            guide(None, exact[i, j], "equilibrium limit (classical nuclei)", zorder=1, **EXACT_LINE)
        )
        if predicted is not None and abs(predicted[i, j] - exact[i, j]) > 1e-3:
            marker = {"marker": "<", "linestyle": "", "color": style["color"], "zorder": 5}
            marker |= {"markeredgecolor": "white", "markersize": 9}
            lines.append(
                guide(0.99 * record.time[-1], predicted[i, j], "the method's own limit", **marker)
            )
    return Panel(
        lines, {"ylabel": f"$K_{{{i}{j}}}(t)$" if i else rf"$\langle\sigma_{j}(t)\rangle$"}
    )


def _deviations(reports: Sequence[SpinCurveReport], choices: Choices) -> list[Panel]:
    """Return each approximate result minus the exact one, if there is one."""
    found = [report.deviations(choices) for report in reports]
    curves = [own.curve for each in found for own in each]
    lines = [
        Line(gap.time, gap.value, *_look(label, style, own.variant), 2 * gap.error)
        for each, (label, style) in zip(found, styles([r.record for r in reports]), strict=True)
        for own in each
        if (gap := difference(own.curve, curves))
    ]
    zero = Line(None, 0, {"color": "black", "linewidth": 0.9})
    return [Panel([*lines, zero], {"ylabel": "minus HEOM"})] if lines else []


def _grid(reports: Sequence[SpinCurveReport], keys: list[str], i: int, j: int) -> Sheet:
    """Return a panel for each point of a sweep, with the methods overlaid."""
    points: dict[str, list[SpinCurveReport]] = {}
    for report in reports:
        points.setdefault(point_name(report.record, keys), []).append(report)
    if len(points) > MOST_PANELS:
        raise InputError(f"these results need over {MOST_PANELS} panels; plot some of the files")
    columns = len({str(report.record.sweep.get(keys[-1])) for report in reports})
    if len(keys) == 1 or columns > 6:
        columns = math.ceil(math.sqrt(len(points)))
    panels = [_element(members, i, j) for members in points.values()]
    for title, panel in zip(points, panels, strict=True):
        panel.settings["title"] = literal(title, 34)
    size = 0.6 + 2.9 * columns, 0.8 + 2.1 * math.ceil(len(panels) / columns)
    return time_grid(panels, columns, time_label(reports[0].record), size)
