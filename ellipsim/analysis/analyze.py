"""What a result says, as plain data for tables and JSON."""

import math
from typing import Any

import numpy as np

from ellipsim.analysis.rates import rate_report
from ellipsim.analysis.running_rates import transfer_correlation
from ellipsim.errors import InputError
from ellipsim.results.record import Record, dataset_estimate
from ellipsim.results.statistics import GROUPS, Estimate

Window = tuple[float, float] | None

LARGEST_QUIET_DRIFT = 0.25
"""The rms change of a trajectory's energy, in kT, above which the time step is suspect."""

_FALSE_ALARM = 1e-3
"""The probability of finding a drift in a stationary ⟨σ(t)⟩."""

_ROUNDING = 1e-9


def analyze(record: Record, window: Window = None) -> dict[str, Any]:
    """Return the analysis of a result. ``window`` replaces the automatic span of late times."""
    if window and late_times(record, window).sum() < 2:
        unit = " fs" if record.config["units"] == "fs" else ""
        raise InputError(
            f"the window {window[0]:g} to {window[1]:g} must lie within the times of "
            f"{record.file or 'the result'}, 0 to {record.time[-1]:g}{unit}, and hold two or more"
        )
    report = {
        "file": record.file,
        "title": record.config["title"],
        "task": record.task,
        "method": record.method,
        "units": record.config["units"],
        "sweep": record.sweep,
        "trajectories": record.trajectories,
        "complete": record.complete,
        "deviation": None,
        "energy_drift": record.energy_drift(),
        "warnings": cautions(record),
    }
    if record.finished.sizes:
        report |= _findings(record, window)
    return plain(report)


def _findings(record: Record, window: Window) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if record.exact:
        depth, poles = dataset_estimate(record.sums, "hierarchy").value.astype(int)
        change = max(estimate.error.max() for estimate in record.estimates().values())
        found["hierarchy"] = {"depth": depth, "poles": poles, "change": change}
    if record.task == "relaxation":
        return found | _relaxation(record, window)
    if record.task == "correlation":
        found |= _correlation(record, window)
    inside = np.flatnonzero(late_times(record, window))
    return found | rate_report(record, slice(inside[0], inside[-1] + 1) if window else None)


def _relaxation(record: Record, window: Window) -> dict[str, Any]:
    late = late_times(record, window)
    exact, predicted = (None if limit is None else limit[0] for limit in limits(record))
    mean = dataset_estimate(record.sums, "sigma").map(
        lambda sigma: sigma[..., late, :].mean(axis=-2)
    )
    return {
        "late": _entry(mean, exact=exact, predicted=predicted, window=record.time[late][[0, -1]])
    }


def cautions(record: Record) -> list[str]:
    """Return what a reader must know before using the numbers of a result."""
    found = list(record.warnings)
    plan = record.plans[record.seed]
    if record.shard is not None and plan.shards > 1:
        found.append(f"this is only shard {record.shard}/{plan.shards}; ellipsim merge joins them")
    if record.exact and not record.complete:
        found.append("this result is partial: the hierarchy has not been solved yet")
    elif not record.complete:
        wanted = sum(p.size(k) for p in record.plans.values() for k in p.indices(record.shard))
        found.append(f"this result is partial: {record.trajectories:,} of {wanted:,} trajectories")
    if 0 < record.trajectories < GROUPS:
        found.append(f"error bars from fewer than {GROUPS} trajectories are themselves uncertain")
    if (drift := record.energy_drift()) and drift["rms"] > LARGEST_QUIET_DRIFT:
        found.append(f"the energy drifts by {drift['rms']:.2g} kT (rms); use a smaller run.dt")
    return found


def late_times(record: Record, window: Window) -> np.ndarray:
    """Return which output times lie in the window, which by default is the last fifth."""
    time = record.time
    start, end = window or (0.8 * time[-1], time[-1])
    slack = _ROUNDING * time[-1]
    return (time >= start - slack) & (time <= end + slack) & (end <= time[-1] + slack)


def limits(record: Record) -> tuple[Any, Any]:
    """Return K_ij(∞) as it should be, and as the method will have it, where these are known."""
    if record.references.get("initial") is None:
        return None, None
    start, final = record.references["initial"][0], record.references.get("final_mean")
    return np.outer(start, start), None if final is None else np.outer(start, [1, *final])


def _correlation(record: Record, window: Window) -> dict[str, Any]:
    k, late = dataset_estimate(record.sums, "K"), late_times(record, window)
    exact, predicted = limits(record)

    def balance(means: Any) -> Any:
        there, back = (
            transfer_correlation(means["K"][:, late], sign).sum(axis=1) for sign in (1, -1)
        )
        return there / back

    return {
        "initial": _entry(k.map(lambda k: k[..., 0, :, :]), exact=record.references["initial"]),
        "late": _entry(
            k.map(lambda k: k[..., late, :, :].mean(axis=-3)),
            exact=exact,
            predicted=predicted,
            window=record.time[late][[0, -1]],
        ),
        "detailed_balance": _entry(record.sums.estimate(balance)),
        **_stationarity(record, k.map(lambda k: k[..., 0, 1:] - k[..., :1, 0, 1:])),
    }


def _entry(estimate: Estimate, **more: Any) -> dict[str, Any]:
    return {"value": estimate.value, "error": estimate.error, **more}


def _stationarity(record: Record, change: Estimate) -> dict[str, Any]:
    """Judge ⟨σ(t)⟩ − ⟨σ(0)⟩ by its most significant value, allowing for the number of tries."""
    score = np.nan_to_num(abs(change.value) / (change.error + _ROUNDING))
    lag, component = np.unravel_index(score.argmax(), score.shape)
    return {
        "stationary": bool(score.max() < change.threshold(_FALSE_ALARM / score.size)),
        "drift": {
            "component": component + 1,
            "time": record.time[lag],
            "value": change.value[lag, component],
            "error": change.error[lag, component],
        },
    }


def plain(value: Any) -> Any:
    """Return data that strict JSON can hold: no arrays, and None for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
