"""Rate constants from the plateaus of running rates, with what is known to distort them."""

from dataclasses import replace

import numpy as np

from ellipsim.algebra import TINY
from ellipsim.analysis.plateau import NOISE, NOISIEST, given_plateau, mean_over
from ellipsim.analysis.recommendation import recommend
from ellipsim.analysis.report import Kinetics, RateConstant, Theories
from ellipsim.analysis.running_rates import RunningRate, is_coherent, plateau_of, running_rates
from ellipsim.analysis.solver_rates import COHERENT, solver_rates, tail_caution
from ellipsim.analysis.validity import doubts
from ellipsim.estimates import Data
from ellipsim.exact.references import References
from ellipsim.results.record import Record, SolverRecord

_NEGLIGIBLE = 0.1
"""The largest known distortion of a rate that passes without a caution."""

_USEFUL_ERROR = 0.1
"""The relative error for which a number of trajectories is suggested."""


def simple_theories(known: References) -> Theories:
    """Return the rates that need no trajectories."""
    return Theories(
        known.transition_state,
        known.marcus,
        known.golden_rule,
        known.zusman,
        known.marcus_error,
        harmonic=known.regime is None or known.regime.harmonic,
    )


def kinetics(record: Record, span: slice | None = None) -> Kinetics:
    """Return the rate constants of a result, over the times ``span`` or else their plateaus."""
    data, known = record.data, record.references
    theories = simple_theories(known)
    if "k_nuclear" in record.datasets():
        at_start = float(record.estimate("k_nuclear").value[0])
        theories = replace(theories, transition_state=at_start)
    if isinstance(record, SolverRecord) and record.task == "rate":
        rates = solver_rates(record.data, record.config)
    elif record.task != "rate" and not span and is_coherent(record):
        rates = dict.fromkeys(running_rates(record, data), RateConstant(reason=COHERENT))
    else:
        rates = {
            name: _with_transmission(_rate_constant(record, data, name, rate, span), theories)
            for name, rate in running_rates(record, data).items()
        }
    rates = {name: _cautioned(rate, tail_caution(known.tails)) for name, rate in rates.items()}
    wells = known.unmixed_populations
    return Kinetics(recommend(record, rates), rates, theories, known.populations, wells)


def _cautioned(rate: RateConstant, caution: str) -> RateConstant:
    if rate.forward is None or not caution:
        return rate
    return replace(rate, caution="; ".join(filter(None, [caution, rate.caution])))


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
    regime = doubts(record, name)
    if regime and regime[0].fatal:
        return RateConstant(reason=str(regime[0]))
    plateau = plateau_of(record, name, rate, span)
    if plateau.reason == NOISE:
        return RateConstant(reason=f"{NOISE}; {_against_noise(record, rate)}")
    if plateau.span is None:
        early = slice(len(record.time) // 10, len(record.time) // 3)
        stirred = _well_flux(record, data, name, early)
        return RateConstant(reason=stirred or plateau.reason)
    cautions = [
        *map(str, regime),
        plateau.reason,
        _recrossing(record, plateau.span),
        _well_flux(record, data, name, plateau.span),
    ]
    backward = given_plateau(rate.backward, plateau.span)
    if record.task == "correlation" and backward.reason not in ("", plateau.reason):
        cautions.append(f"the backward {backward.reason}")
    forward, forward_error = mean_over(rate.forward, plateau.span)
    back, back_error = mean_over(rate.backward, plateau.span) if backward.span else (None, None)
    if isinstance(record, SolverRecord):  # whose error may grow across the plateau, unlike noise
        curve = record.element(3, 3)
        least = 2 * float(curve.error.max() / (np.ptp(curve.value[plateau.span]) + TINY))
        if least > NOISIEST:
            return RateConstant(reason=f"{NOISE}; {_against_noise(record, rate)}")
        forward_error = max(forward_error, least * forward)
        back_error = back and max(back_error or 0, least * back)
    return RateConstant(
        forward,
        forward_error,
        back,
        back_error,
        plateau=tuple(record.time[plateau.span][[0, -1]]),
        caution="; ".join(filter(None, cautions)) or None,
    )


def _against_noise(record: Record, rate: RunningRate) -> str:
    """Return what would bring a rate out of its noise, going by the rate that is to be expected."""
    if isinstance(record, SolverRecord):
        return "too little reacts in this time; raise task.t_max, or use the rate task"
    known, usable = record.references, max(rate.usable, 1)
    late = rate.forward.map(lambda k: k[..., usable // 2 : usable].mean(axis=-1))
    expected = abs(float(late.value))
    if known.marcus and known.regime:
        expected = known.marcus / (1 + known.regime.adiabaticity)
    with np.errstate(all="ignore"):
        growth = max(4.0, float((late.error / (_USEFUL_ERROR * expected)) ** 2))
    other = "the rate task" if record.task != "rate" else "mash" * (record.method != "mash")
    if not growth < (100 if other else 1e6):
        return f"use {other or 'many more trajectories'}"
    count = int(float(f"{growth * record.trajectories:.1g}"))
    return f"use about {count:,} trajectories" + (f", or {other}" if other else "")


def _recrossing(record: Record, span: slice) -> str:
    until = record.references.recrossing_time
    if until is None:
        return "with no friction, paths may return to the barrier after any plateau"
    if record.time[span].mean() >= until:
        return ""
    return (
        "the friction is so low that paths may return to the barrier until t ≈ "
        f"{record.config.notation.time(until, 2)}, and lower the rate; run to twice that"
    )


def _well_flux(record: Record, data: Data, name: str, span: slice) -> str:
    if name != "electronic" or record.task != "rate":
        return ""
    share = data.estimate(
        lambda means: (
            means["electronic_wells"][:, span].sum(axis=1) / means[name][:, span].sum(axis=1)
        )
    )
    if not share.value - 2 * share.error > _NEGLIGIBLE:
        return ""
    return (
        f"about {min(float(share.value), 1):.0%} of the flux is the bath's noise inside the wells, "
        "and not passage through the crossing; use mash"
    )
