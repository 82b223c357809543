"""From a result to its analysis."""

from dataclasses import replace

import numpy as np

from ellipsim.analysis.arrhenius import arrhenius_fits
from ellipsim.analysis.averages import balance, initial_average, late_average, late_times
from ellipsim.analysis.cautions import run_warnings
from ellipsim.analysis.curve_validity import curve_cautions
from ellipsim.analysis.deviation import Curve, deviations, master_deviations
from ellipsim.analysis.rates import kinetics
from ellipsim.analysis.report import Analysis, Hierarchy, Master, Window
from ellipsim.errors import InputError
from ellipsim.results.record import Record, SolverRecord


def analyze(record: Record, window: Window | None = None) -> Analysis:
    """Return the analysis of a result. ``window`` replaces the automatic span of late times."""
    late = late_times(record.time, window)
    window = window if late.size else None
    if window and late.sum() < 2:
        raise InputError(
            f"the window {window[0]:g} to {window[1]:g} must lie within the times of "
            f"{record.file or 'the result'}, 0 to {record.time[-1]:g}{record.config.time_unit}, "
            "and hold two or more"
        )
    found = Analysis(
        record.file,
        record.config,
        record.sweep,
        None if isinstance(record, SolverRecord) else record.trajectories,
        record.complete,
        record.energy_drift(),
        run_warnings(record),
        curve_cautions(record),
    )
    if not record.started:
        return found
    if isinstance(record, SolverRecord) and (truncation := record.data.truncation):
        first = next(iter(record.estimates().values()))
        change = float(first.error / first.value if record.task == "rate" else first.error.max())
        found = replace(found, hierarchy=Hierarchy(*truncation, change))
    if record.task != "rate":
        found = replace(found, late=late_average(record, late))
    if record.task == "correlation":
        found = replace(found, initial=initial_average(record), balance=balance(record, late))
    if master := record.master_curve():
        mean = master.estimate.map(lambda k: k[..., late].mean(axis=-1))
        found = replace(found, master=Master(master.cutoff, float(mean.value), float(mean.error)))
    if record.config.sites:
        return found
    inside = np.flatnonzero(late)
    span = slice(inside[0], inside[-1] + 1) if window else None
    return replace(found, kinetics=kinetics(record, span))


def compared(analyses: list[Analysis], curves: list[Curve | None]) -> list[Analysis]:
    """Return analyses with what only several together show. ``curves`` has one for each."""
    found = deviations(curves), master_deviations(curves), arrhenius_fits(analyses)
    return [
        replace(analysis, deviation=gap, master_deviation=mended, arrhenius=fit)
        for analysis, gap, mended, fit in zip(analyses, *found, strict=True)
    ]
