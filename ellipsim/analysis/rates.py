"""Rate constants from the plateaus of running rates, with what is known to distort them."""

from typing import Any

from ellipsim.analysis.plateau import given_plateau, mean_over
from ellipsim.analysis.running_rates import RunningRate, admixture_factor, plateau_of, running_rates
from ellipsim.results.record import Record, dataset_estimate
from ellipsim.results.statistics import Sums

_NEGLIGIBLE = 0.1
"""The largest known distortion of a rate that passes without a caution."""


def rate_report(record: Record, span: slice | None) -> dict[str, Any]:
    """Return the rate constants of a result, with those of simpler theories beside them."""
    known = ("marcus", "golden_rule", "populations")
    sums, transition_state = record.sums, record.references.get("transition_state")
    if "k_nuclear" in record.shapes():
        transition_state = float(dataset_estimate(sums, "k_nuclear").value[0])
    entries = {
        name: _entry(record, sums, name, rate, span)
        for name, rate in running_rates(record, sums).items()
    }
    for entry in entries.values():
        if transition_state and entry["plateau"] is not None:
            entry["transmission"] = entry["forward"] / transition_state
            entry["transmission_error"] = entry["forward_error"] / transition_state
    report = {key: record.references.get(key) for key in known}
    return report | {"rates": entries, "transition_state": transition_state}


def _entry(
    record: Record, sums: Sums, name: str, rate: RunningRate | str, span: slice | None
) -> dict[str, Any]:
    keys = ("forward", "backward", "transmission")
    entry: dict[str, Any] = {key + end: None for key in keys for end in ("", "_error")}
    entry |= {"plateau": None, "reason": None, "caution": None}
    if isinstance(rate, str):
        return entry | {"reason": rate}
    plateau = plateau_of(record, rate, span)
    if plateau.span is None:
        plain_sampling = record.task == "correlation" and "noise" in plateau.reason
        advice = ", or over a high barrier the rate task" if plain_sampling else ""
        return entry | {"reason": plateau.reason + advice}
    entry["plateau"] = record.time[plateau.span][[0, -1]]
    entry["forward"], entry["forward_error"] = mean_over(rate.forward, plateau.span)
    cautions = [
        plateau.reason,
        _recrossing(record, plateau.span),
        _mixing(admixture_factor(record, sums), name),
        _well_flux(record, sums, name, plateau.span),
    ]
    if (backward := given_plateau(rate.backward, plateau.span)).span:
        entry["backward"], entry["backward_error"] = mean_over(rate.backward, plateau.span)
    if backward.reason not in ("", plateau.reason):
        cautions.append(f"the backward {backward.reason}")
    return entry | {"caution": "; ".join(filter(None, cautions)) or None}


def _mixing(factor: float, name: str) -> str:
    if name == "nuclear" or factor < 1 + _NEGLIGIBLE:
        return ""
    effect = "downhill rate is too low" if name == "electronic" else "uphill rate is too high"
    if factor > 10:
        return (
            "the upper state's population is nearly all admixture in the lower well, so the "
            f"{effect} by over ten times; do not use it"
        )
    return (
        f"admixture in the lower well swells the upper state's population {factor:.3g} times, "
        f"so the {effect} by that factor"
    )


def _recrossing(record: Record, span: slice) -> str:
    until = record.references.get("recrossing_time", 0.0)
    if until is None:
        return "with no friction, paths may return to the barrier after any plateau"
    if record.time[span].mean() >= until:
        return ""
    return (
        f"the friction is so low that paths may return to the barrier until t ≈ {until:.2g}, and "
        "lower the rate; run to twice that"
    )


def _well_flux(record: Record, sums: Sums, name: str, span: slice) -> str:
    if name != "electronic" or record.task != "rate":
        return ""
    share = sums.estimate(
        lambda means: (
            means["electronic_wells"][:, span].sum(axis=1) / means[name][:, span].sum(axis=1)
        )
    )
    if share.value - 2 * share.error < _NEGLIGIBLE:
        return ""
    return (
        f"about {min(float(share.value), 1):.0%} of the flux is the bath's noise inside the wells, "
        "and not passage through the crossing"
    )
