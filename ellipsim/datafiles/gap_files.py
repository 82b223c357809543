"""Reading the energy gap along a trajectory, or its correlation function."""

from collections.abc import Sequence

import numpy as np

from ellipsim import units
from ellipsim.algebra import Array
from ellipsim.datafiles import table_kinds as kinds
from ellipsim.datafiles.table import DataTable

FEWEST_FRAMES = 64
_MOST_LAGS = 2**18


def read_series(
    table: DataTable, column: int | None, unit: str | None, timestep: float
) -> tuple[Array, list[str]]:
    """Return the gap in the file's unit, and warnings. ``timestep`` is in fs if there is a unit."""
    if len(table.values) == 1:
        table = DataTable(table.values.T)
    if len(table.values) < FEWEST_FRAMES:
        other = "normal-modes" if not kinds.is_uniform(table.values[:, 0]) else "gap-correlation"
        raise ValueError(
            f"has {len(table.values)} rows, and a trajectory needs at least {FEWEST_FRAMES}, "
            f"better thousands. Is it {kinds.advice(other)}?"
        )
    axes = [k for k in table.numeric[:-1] if kinds.is_uniform(np.sort(table.values[:, k]))]
    axes += [k for k in table.named(kinds.TIME) if k not in axes]
    chosen = _gap_column(table, column, axes)
    gap, name = table.column(chosen), table.name(chosen)
    for pattern, other in ((kinds.CORRELATION, "gap-correlation"), (kinds.DENSITY, "tabulated")):
        if kinds.matches(pattern, name) and not kinds.matches("corrected", name):
            raise ValueError(f"by its header ({name[:40]}) this is {kinds.advice(other)}")
    if kinds.matches(kinds.TIME, name) and kinds.is_uniform(gap):
        raise ValueError(f"column {chosen + 1} holds the times; add the gap, or set column")
    if not np.ptp(gap) or kinds.is_uniform(gap):
        raise ValueError(f"column {chosen + 1} does not fluctuate, so it is no gap; set column")
    warnings = kinds.unit_warnings(name, unit, "the unit")
    if kinds.decays_from_start(gap):
        warnings.append(f"starts at its maximum and decays, like {kinds.advice('gap-correlation')}")
    if clocks := [k for k in table.named(kinds.TIME) + axes if k != chosen]:
        times = table.column(clocks[0])
        if np.all(np.diff(np.sort(times)) > 0):
            gap, times = gap[np.argsort(times)], np.sort(times)
        warnings += _of_clock(times, table.name(clocks[0]), timestep if unit else None)
    return gap, warnings


def _gap_column(table: DataTable, column: int | None, axes: list[int]) -> int:
    if column:
        return table.checked([column], "column")[0]
    free = [k for k in table.numeric if k not in axes]
    for candidates in (free, table.named("gap"), table.named(kinds.GAP)):
        if len(candidates) == 1:
            return candidates[0]
    raise ValueError(f"has {table.described()}. Say which is the gap V1 − V2, as in column = 2")


def _of_clock(times: Array, name: str, timestep: float | None) -> list[str]:
    steps = np.diff(times)
    usual, warnings = np.median(steps), []
    for k in np.flatnonzero(abs(steps - usual) > 0.5 * abs(usual))[:1]:
        warnings.append(
            f"the times are not evenly spaced, as from {times[k]:g} to {times[k + 1]:g}, but the "
            "rows are taken as if they were. Remove repeated frames, and fill gaps"
        )
    if timestep and (unit := kinds.unit_in(name, "time")):
        stated = units.convert(float(usual), unit, "time")
        if abs(stated / timestep - 1) > 0.02:
            raise ValueError(
                f"its rows are {stated:.4g} fs apart, by the column {name[:40]}, and timestep is "
                f"{timestep:.4g} fs. Set timestep to the time between rows"
            )
    return warnings


def read_correlation(
    table: DataTable, columns: Sequence[int] | None, unit: str | None, time_unit: str | None
) -> tuple[Array, float, list[str]]:
    """Return C at the times 0, step, 2 step, …, that step, and warnings, in the file's units."""
    if len(table.values) < 8:
        raise ValueError("needs at least eight rows, each with t and then C(t)")
    chosen = table.pair(columns, (kinds.TIME, kinds.CORRELATION), "t and C(t)")
    names = [table.name(k) for k in chosen]
    times, values = map(table.column, chosen)
    order = np.argsort(times, kind="stable")[np.sum(times < 0) :]
    times, values = times[order], values[order]
    if kinds.matches(kinds.FREQUENCY, names[0]):
        other = "normal-modes" if kinds.matches(kinds.HUANG_RHYS, names[1]) else "tabulated"
        raise ValueError(f"by its header ({', '.join(names)[:60]}) this is {kinds.advice(other)}")
    for k in np.flatnonzero((np.diff(times) == 0) & (np.diff(values) != 0))[:1]:
        raise table.problem(order[k + 1], f"this t has another C on {table.place(order[k])}")
    times, first = np.unique(times, return_index=True)
    values = values[first]
    if len(times) < 8 or not 0 < abs(values).max() <= 1.02 * values[0]:
        other = "tabulated" if len(times) and values[0] == 0 else "gap-trajectory"
        raise ValueError(f"C(t) must be largest at t = 0. Is this {kinds.advice(other)}?")
    warnings = kinds.unit_warnings(names[0], time_unit, "time_unit", "time")
    warnings += kinds.unit_warnings(names[1], unit, "the unit")
    if times[0] > 1.5 * (times[1] - times[0]):
        raise ValueError(f"starts at t = {times[0]:g}, and C(0) gives Λ; start it at t = 0")
    if times[0] > 0:
        at_zero = np.polyval(np.polyfit(times[:3] / times[2], values[:3], 2), 0)
        times, values = np.append(0, times), np.append(max(at_zero, values[0]), values)
        warnings.append("has no row for t = 0, so C(0), which gives Λ, was extrapolated")
    if np.ptp(np.diff(times)) < 0.1 * np.diff(times).mean():
        return values, float(np.diff(times).mean()), warnings
    from scipy.interpolate import CubicSpline

    count = int(min(times[-1] / np.diff(times).min(), _MOST_LAGS))
    grid, step = np.linspace(0, times[-1], count + 1, retstep=True)
    return CubicSpline(times, values)(grid), float(step), warnings
