"""Panels of curves against time, with 95% bands."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes

from ellipsim.analysis.deviation import curve_of, difference
from ellipsim.figures.labels import styles
from ellipsim.figures.style import EXACT_LINE, band, comparison
from ellipsim.results.record import Record


def _of_master(style: dict[str, Any]) -> dict[str, Any]:
    return style | {"label": f"{style['label']}, master equation", "linestyle": (0, (4, 1.5))}


def draw_element(axes: Axes, records: Sequence[Record], i: int, j: int) -> dict[str, Any]:
    """Draw K_ij(t), or ⟨σ_j(t)⟩, with the long-time limits. Return the legend's entries."""
    i = i if records[0].task == "correlation" else 0
    lines, guides = {}, {}
    for record, style in zip(records, styles(records), strict=True):
        curve = record.element(i, j)
        lines[style["label"]] = band(axes, record.time, curve.value, record.band(curve), **style)
        if (i, j) == (3, 3) and (master := record.master_curve()):
            mended, style = master.estimate, _of_master(style)
            lines[style["label"]] = band(
                axes, record.time, mended.value, record.band(mended), **style
            )
        exact, predicted = record.references.exact_limit, record.references.predicted_limit
        if exact is not None:
            name = "exact long-time limit"
            guides[name] = comparison(axes, name, None, exact[i, j], zorder=1, **EXACT_LINE)
        if (
            exact is not None
            and predicted is not None
            and abs(predicted[i, j] - exact[i, j]) > 1e-3
        ):
            name, end = "predicted limit", 0.99 * record.time[-1]
            guides[name] = comparison(
                axes, name, end, predicted[i, j], "<", color=style["color"], zorder=5
            )
    axes.set_ylabel(rf"$\langle\sigma_{j}(t)\rangle$" if i == 0 else f"$K_{{{i}{j}}}(t)$")
    return lines | guides


def draw_deviations(axes: Axes, records: Sequence[Record], i: int, j: int) -> None:
    """Draw each approximate result minus the exact one."""
    curves = [curve_of(record, (i, j)) for record in records]
    for curve, style in zip(curves, styles(records), strict=True):
        for own, look in ((curve, style), (curve and curve.master, _of_master(style))):
            if gap := difference(own, curves):
                band(axes, gap.time, gap.value, 2 * gap.error, **look)
    axes.axhline(0, color="black", linewidth=0.9)
    axes.set_ylabel("minus HEOM")
