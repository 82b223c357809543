"""The populations of an exciton's sites against time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ellipsim.figures.labels import setting, styles, swept, time_label
from ellipsim.figures.style import EXACT_LINE, PALETTE, band, comparison, literal
from ellipsim.methods.catalogue import method_classes
from ellipsim.results.record import Record

MOST_SITES = 12
"""Of more, those that reach the largest populations are drawn."""


def _looks(records: Sequence[Record]) -> list[dict[str, Any]]:
    """In a sweep, a colour is a point and a kind of line a method."""
    if not (keys := swept(records)):
        return styles(records)
    points = [", ".join(setting(k, r.sweep[k]) for k in keys if k in r.sweep) for r in records]
    methods = sorted({record.method for record in records}, key=lambda kind: (kind != "heom", kind))
    return [
        {
            "label": literal(f"{method_classes()[record.method].label}, {point}", 60),
            "color": PALETTE[list(dict.fromkeys(points)).index(point) % len(PALETTE)],
            "linestyle": ["-", "--", ":", (0, (6, 2))][methods.index(record.method)],
        }
        for record, point in zip(records, points, strict=True)
    ]


def draw_populations(figure: Figure, records: Sequence[Record]) -> dict[str, Any]:
    """Draw a panel for each site, with the results overlaid. Return the legend's entries."""
    estimates = [record.estimate("populations") for record in records]
    looks = _looks(records)
    heights = np.max([estimate.value.max(axis=0) for estimate in estimates], axis=0)
    sites = np.sort(np.argsort(-heights)[:MOST_SITES]).tolist()
    columns = min(len(sites), 2 if len(sites) == 4 else 3 if len(sites) in (5, 6, 9) else 4)
    rows, handles = -(-len(sites) // columns), {}
    figure.set_size_inches(max(0.6 + 2.5 * columns, 6.4), 0.9 + 2.1 * rows)
    for number, site in enumerate(sites):
        axes = figure.add_subplot(rows, columns, number + 1)
        for record, estimate, style in zip(records, estimates, looks, strict=True):
            value, width = estimate.value[:, site], record.band(estimate)[:, site]
            handles[style["label"]] = band(axes, record.time, value, width, **style)
        thermal = {
            populations[site]: look["color"]
            for record, look in zip(records, looks, strict=True)
            if (populations := record.references.site_populations)
        }
        guides = [
            comparison(
                axes,
                "thermal",
                None,
                value,
                zorder=1,
                **EXACT_LINE | ({"color": colour} if len(thermal) > 1 else {}),
            )
            for value, colour in thermal.items()
        ]
        axes.set_title(f"site {site + 1}")
        axes.set_ylabel("" if number % columns else "population")
        axes.set_xlabel(time_label(records[0]) if number >= len(sites) - columns else "")
    return handles | {"thermal": guides[0]}
