"""Rate constants from the plateaus of running rates, with what is known to distort them."""

from dataclasses import replace

from ellipsim.analysis.plateau import given_plateau, mean_over
from ellipsim.analysis.report import Kinetics, RateConstant, Theories
from ellipsim.analysis.running_rates import RunningRate, admixture_factor, plateau_of, running_rates
from ellipsim.analysis.solver_rates import solver_rates
from ellipsim.estimates import Data
from ellipsim.exact.references import References
from ellipsim.results.record import Record, SolverRecord, dataset_estimate

_NEGLIGIBLE = 0.1
"""The largest known distortion of a rate that passes without a caution."""


def simple_theories(references: References) -> Theories:
    """Return the rates that need no trajectories."""
    return Theories(references.transition_state, references.marcus, references.golden_rule)


def kinetics(record: Record, span: slice | None = None) -> Kinetics:
    """Return the rate constants of a result, over the times ``span`` or else their plateaus."""
    data, theories = record.data, simple_theories(record.references)
    if isinstance(record, SolverRecord) and record.task == "rate":
        return Kinetics(solver_rates(record.data), theories, record.references.populations)
    if "k_nuclear" in record.datasets():
        at_start = float(dataset_estimate(data, "k_nuclear").value[0])
        theories = replace(theories, transition_state=at_start)
    rates = {
        name: _with_transmission(_rate_constant(record, data, name, rate, span), theories)
        for name, rate in running_rates(record, data).items()
    }
    return Kinetics(rates, theories, record.references.populations)


def _with_transmission(rate: RateConstant, theories: Theories) -> RateConstant:
    if not theories.transition_state or rate.forward is None or rate.forward_error is None:
        return rate
    return replace(
        rate,
        transmission=rate.forward / theories.transition_state,
        transmission_error=rate.forward_error / theories.transition_state,
    )


def _rate_constant(
    record: Record, data: Data, name: str, rate: RunningRate | str, span: slice | None
) -> RateConstant:
    if isinstance(rate, str):
        return RateConstant(reason=rate)
    plateau = plateau_of(record, rate, span)
    if plateau.span is None:
        plain_sampling = record.task == "correlation" and "noise" in plateau.reason
        advice = ", or over a high barrier the rate task" if plain_sampling else ""
        return RateConstant(reason=plateau.reason + advice)
    cautions = [
        plateau.reason,
        _recrossing(record, plateau.span),
        _mixing(admixture_factor(record, data), name),
        _well_flux(record, data, name, plateau.span),
    ]
    backward = given_plateau(rate.backward, plateau.span)
    if backward.reason not in ("", plateau.reason):
        cautions.append(f"the backward {backward.reason}")
    forward, forward_error = mean_over(rate.forward, plateau.span)
    back, back_error = mean_over(rate.backward, plateau.span) if backward.span else (None, None)
    return RateConstant(
        forward,
        forward_error,
        back,
        back_error,
        plateau=tuple(record.time[plateau.span][[0, -1]]),
        caution="; ".join(filter(None, cautions)) or None,
    )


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
    until = record.references.recrossing_time
    if until is None:
        return "with no friction, paths may return to the barrier after any plateau"
    if record.time[span].mean() >= until:
        return ""
    return (
        f"the friction is so low that paths may return to the barrier until t ≈ {until:.2g}, and "
        "lower the rate; run to twice that"
    )


def _well_flux(record: Record, data: Data, name: str, span: slice) -> str:
    if name != "electronic" or record.task != "rate":
        return ""
    share = data.estimate(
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
