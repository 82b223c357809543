"""How far approximate results lie from an exact one for the same system."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ellipsim.algebra import Array
from ellipsim.analysis.report import Deviation
from ellipsim.results.record import Record, SolverRecord
from ellipsim.schema.config import same

_NOT_THE_SYSTEM = (
    "modes",
    "refinement",
    "t_max",
    "interval",
    "time_average",
    "bath_state",
    "master_equation",
    "memory_time",
)


@dataclass(frozen=True)
class Curve:
    """One element of a result, without the bulk of its statistics."""

    file: str
    exact: bool
    system: dict[str, Any]
    time: Array
    value: Array
    error: Array
    master: "Curve | None" = None
    """The same by the master equation."""


def curve_of(record: Record, element: tuple[int, int] = (3, 3)) -> Curve | None:
    """Return K_ij(t), or for a relaxation ⟨σ_j(t)⟩ or the populations [time, site]."""
    if record.task == "rate" or not record.started:
        return None
    system = {
        key: value
        for key, value in record.config.dotted.items()
        if key.startswith(("units", "model.", "bath.", "task."))
        and not key.endswith(_NOT_THE_SYSTEM)
    }
    estimate = record.estimate("populations") if record.config.sites else record.element(*element)
    exact = isinstance(record, SolverRecord)
    curve = Curve(record.file, exact, system, record.time, estimate.value, estimate.error)
    if element == (3, 3) and (master := record.master_curve()):
        mended = replace(curve, value=master.estimate.value, error=master.estimate.error)
        return replace(curve, master=mended)
    return curve


def _exact_counterpart(curve: Curve, others: Sequence[Curve | None]) -> Curve | None:
    """Return the exact curve of the same system."""
    exact = (other for other in others if other and other.exact)
    return next(
        (e for e in exact if all(same(e.system.get(k), v) for k, v in curve.system.items())), None
    )


def difference(curve: Curve | None, others: Sequence[Curve | None]) -> Curve | None:
    """Return a curve minus the exact one of its system, named after that, at the times of both."""
    if curve is None or curve.exact or not (exact := _exact_counterpart(curve, others)):
        return None
    from scipy.interpolate import CubicSpline, make_interp_spline

    shared = curve.time <= exact.time[-1] * (1 + 1e-9)
    time = curve.time[shared]
    value = curve.value[shared] - CubicSpline(exact.time, exact.value)(time)
    error = np.hypot(curve.error[shared], make_interp_spline(exact.time, exact.error, 1)(time))
    return Curve(exact.file, False, curve.system, time, value, error)


def unmatched(curves: Sequence[Curve | None]) -> list[tuple[str, list[str]]]:
    """Return a warning for each file that stands beside exact results of other systems only."""
    exact = [curve for curve in curves if curve and curve.exact]
    text = "its model, bath or task is not that of the HEOM result, so the two are not compared"
    return [(c.file, [text]) for c in curves if exact and c and not _exact_counterpart(c, exact)]


def deviations(curves: Sequence[Curve | None]) -> list[Deviation | None]:
    """Return for each curve its largest and its rms deviation, if an exact one is among them."""
    exact = [curve for curve in curves if curve and curve.exact]
    return [
        _summary(gap) if gap else None for gap in (difference(curve, exact) for curve in curves)
    ]


def master_deviations(curves: Sequence[Curve | None]) -> list[Deviation | None]:
    """Return the same for their curves by the master equation."""
    return deviations([curve and (curve if curve.exact else curve.master) for curve in curves])


def _summary(gap: Curve) -> Deviation:
    worst = np.unravel_index(abs(gap.value).argmax(), gap.value.shape)
    return Deviation(
        source=gap.file,
        largest=float(gap.value[worst]),
        largest_error=float(gap.error[worst]),
        time=float(gap.time[worst[0]]),
        rms=float(np.sqrt(np.mean(gap.value**2))),
        rms_noise=float(np.sqrt(np.mean(gap.error**2))),
        site=int(worst[1]) + 1 if gap.value.ndim > 1 else None,
    )
