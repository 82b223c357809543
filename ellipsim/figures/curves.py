"""Panels of curves against time, with 95% bands."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes

from ellipsim.figures.labels import styles
from ellipsim.figures.style import EXACT_LINE, band
from ellipsim.results.analysis import limits
from ellipsim.results.record import Record, published


def draw_element(axes: Axes, records: Sequence[Record], i: int, j: int) -> dict[str, Any]:
    """Draw K_ij(t) of each record with its long-time limits, and return the legend's entries."""
    lines, guides = {}, {}
    for record, style in zip(records, styles(records), strict=True):
        curve = published(record.sums, "K").map(lambda k: k[..., i, j])
        lines[style["label"]] = band(axes, record.time, curve.value, record.band(curve), **style)
        exact, predicted = limits(record)
        if exact is not None:
            guides["exact long-time limit"] = axes.axhline(exact[i, j], zorder=1, **EXACT_LINE)
        if predicted is not None and abs(predicted[i, j] - exact[i, j]) > 1e-3:
            (guides["predicted limit"],) = axes.plot(
                record.time[-1], predicted[i, j], "<", color=style["color"], clip_on=False, zorder=5
            )
    axes.set_ylabel(rf"$\langle\sigma_{j}(t)\rangle$" if i == 0 else f"$K_{{{i}{j}}}(t)$")
    return lines | guides
