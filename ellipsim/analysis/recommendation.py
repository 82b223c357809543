"""The one rate of a result to believe, or the one change that would give it."""

from ellipsim.analysis.report import RateConstant, Recommendation
from ellipsim.analysis.validity import doubts, soundness, suits_coupling
from ellipsim.results.record import Record

_PREFERENCE = ("exact", "golden_rule", "state", "decay", "nuclear", "electronic", "side")

_GROUNDS = {
    "weak": "the coupling is weak, where this estimator has Marcus's limit",
    "strong": "the coupling is strong, where this estimator has the adiabatic limit",
    "hopping": "surface hopping holds in this regime, and the nuclei are classical enough",
    "hot": "every energy is below kT, where all mappings hold",
}


def preferred(rates: dict[str, RateConstant]) -> list[str]:
    """Return the estimators of a result, the one to try first in front."""
    return sorted(rates, key=_PREFERENCE.index)


def recommend(record: Record, rates: dict[str, RateConstant]) -> Recommendation:
    """Return the preferred rate that has a number and no caution."""
    names = preferred(rates)
    if record.references.regime is None and soundness(record, names[0]):
        return Recommendation(
            "the regime of this model is not known, so no rate can be judged. If the result is of "
            "version 1.0, continue it with more trajectories"
        )
    for name in names:
        rate = rates[name]
        if rate.forward is not None and not rate.caution:
            values = rate.forward, rate.forward_error, rate.backward, rate.backward_error
            return Recommendation(_grounds(record, name), name, *values)
    return Recommendation(_obstacle(record, rates))


def _grounds(record: Record, name: str) -> str:
    if holds := soundness(record, name):
        return _GROUNDS[holds]
    if name == "golden_rule":
        return "the coupling is weak enough for the golden rule, which has quantum nuclei"
    return "it is exact, and the decay is one exponential"


def _obstacle(record: Record, rates: dict[str, RateConstant]) -> str:
    """Return what keeps the most promising estimator from giving a rate."""
    run = [name for name in preferred(rates) if name not in record.references.left_out]
    name = min(
        run,
        key=lambda name: (
            not suits_coupling(record, name),
            len(doubts(record, name)),
            rates[name].forward is None,
        ),
    )
    found, text = doubts(record, name), rates[name].reason or rates[name].caution or ""
    quantum = record.references.regime and record.references.regime.quantum_nuclei
    if found and "coherent" not in text:
        return str(found[-1] if quantum else found[0])
    if "reaction is over" in text:
        instead = "mash" if record.method != "mash" and record.task == "rate" else ""
        instead = (
            f"use {instead}"
            if instead
            else "the curve of a correlation or a relaxation is the answer"
        )
        return f"the reaction is as fast as the nuclei relax, so k(t) has no plateau; {instead}"
    return text
