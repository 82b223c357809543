"""Choosing and arranging the panels for a set of results."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ellipsim.analysis.deviation import curve_of, deviations
from ellipsim.analysis.rate_unit import RateUnit
from ellipsim.errors import InputError
from ellipsim.figures.curves import draw_deviations, draw_element
from ellipsim.figures.labels import setting, swept, time_label
from ellipsim.figures.rate_sweep import draw_rate_sweep
from ellipsim.figures.rates import draw_running_rates
from ellipsim.figures.sites import draw_populations
from ellipsim.figures.style import figure_in, legend, literal
from ellipsim.results.record import Record

MOST_PANELS = 100


def plot(records: Sequence[Record], path: Path, element: tuple[int, int], unit: RateUnit) -> None:
    """Draw results into one figure file."""
    if len({(record.task, record.config.units, record.config.sites) for record in records}) > 1:
        raise InputError("these results differ in their task, units or sites; plot them apart")
    with figure_in(path) as figure:
        keys = swept(records)
        if records[0].config.sites:
            if element != (3, 3):
                raise InputError("--element is for two states; an exciton's populations are drawn")
            handles = draw_populations(figure, records)
        elif records[0].task == "rate":
            handles = (
                draw_rate_sweep(figure, records, keys, unit)
                if keys
                else draw_running_rates(figure, records, unit)
            )
        elif keys:
            handles = _grid(figure, records, keys, element)
        else:
            handles = _overlay(figure, records, element)
        legend(figure, handles)
        if len(titles := {record.config.title for record in records}) == 1:
            figure.suptitle(literal(titles.pop(), int(11 * figure.get_figwidth())), fontsize=11)


def _overlay(figure: Figure, records: Sequence[Record], element: tuple[int, int]) -> dict[str, Any]:
    """Draw the element; under it ⟨σ(t)⟩, which should be constant, and the errors if known."""
    stationarity = records[0].task == "correlation" and element[0] > 0
    errors = any(deviations([curve_of(record, element) for record in records]))
    heights = [2.2] + [1.0] * (stationarity + errors)
    figure.set_size_inches(6.4, 2.8 + 1.1 * len(heights))
    panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    handles = draw_element(panels[0], records, *element)
    if errors:
        draw_deviations(panels[1], records, *element)
    if stationarity:
        handles |= draw_element(panels[-1], records, 0, element[1] or 3)
    panels[-1].set_xlabel(time_label(records[0]))
    return handles


def _grid(
    figure: Figure, records: Sequence[Record], keys: list[str], element: tuple[int, int]
) -> dict[str, Any]:
    """Draw a panel for each point of a sweep, with the methods overlaid."""
    panels: dict[str, list[Record]] = {}
    for record in records:
        title = ", ".join(setting(key, record.sweep[key]) for key in keys if key in record.sweep)
        panels.setdefault(title, []).append(record)
    if len(panels) > MOST_PANELS:
        raise InputError(f"these results need over {MOST_PANELS} panels; plot some of the files")
    columns = len({str(record.sweep.get(keys[-1])) for record in records})
    if len(keys) == 1 or columns > 6:
        columns = math.ceil(math.sqrt(len(panels)))
    rows = math.ceil(len(panels) / columns)
    figure.set_size_inches(0.6 + 2.9 * columns, 0.8 + 2.1 * rows)
    handles: dict[str, Any] = {}
    for number, (title, members) in enumerate(panels.items()):
        axes = figure.add_subplot(rows, columns, number + 1)
        handles |= draw_element(axes, members, *element)
        axes.set_title(literal(title, 34))
        if number % columns:
            axes.set_ylabel("")
        if number >= len(panels) - columns:
            axes.set_xlabel(time_label(records[0]))
    return handles
