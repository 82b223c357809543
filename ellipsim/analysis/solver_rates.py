"""The rate constants that a solver gave, with what is known to distort them."""

from ellipsim.analysis.report import ExactRate, RateConstant
from ellipsim.exact.solution import Solution
from ellipsim.exact.tails import Tails
from ellipsim.schema.config import Config

COHERENT = "the motion is coherent: the population oscillates, and has no rate"

_PLAIN_SHARE = 0.9
"""The least share of the decay, and 1 over the largest, at which a rate has no caution."""

_WEAK = 0.15
"""The largest adiabaticity g at which the golden rule passes without a caution."""


_TAILS = {
    "debye": (
        "the far tail of the Debye J(ω), at frequencies that no solvent has",
        "use golden-rule with classical = true on the Debye bath",
    ),
    "wings": (
        "the Lorentzian wings of the broadened lines, so the assumed line shape decides it",
        "use golden-rule with sharp normal modes and a classical solvent, or a measured J(ω)",
    ),
}


def tail_caution(tails: Tails | None) -> str:
    """Return the caution on a quantum rate that comes mostly from the tails of J(ω), if it does."""
    if tails is None:
        return ""
    causes, remedies = zip(*(_TAILS[kind] for kind in tails.kinds), strict=True)
    share = "nearly all" if tails.share > 0.99 else f"{tails.share:.0%}"
    return f"{share} of this rate comes from {' and from '.join(causes)}; {remedies[-1]}"


def solver_rates(solution: Solution, config: Config) -> dict[str, RateConstant]:
    """Return the rate of HEOM or of the golden rule, under its estimator's name."""
    if "k_exact" in solution:
        return {"exact": _exact(solution)}
    forward, forward_error, backward, backward_error = _both_ways(solution, "k_golden_rule")
    g, slow = (float(solution.values[name]) for name in ("adiabaticity", "slow_solvent"))
    cause = "the solvent is too slow" if slow else "the coupling is too strong"
    is_frozen = any(bath.get("classical") for bath in config.baths)
    heom = "heom (without classical = true)" if is_frozen else "heom"
    caution = (
        f"{cause} for the golden rule, which may be too high by a factor of {1 + g:.2g} or so; "
        f"use {heom} or mash"
    )
    return {
        "golden_rule": RateConstant(
            forward, forward_error, backward, backward_error, caution=caution if g > _WEAK else None
        )
    }


def _both_ways(solution: Solution, name: str) -> tuple[float, float, float, float]:
    values, errors, back = solution.values, solution.errors, f"{name}_backward"
    return float(values[name]), float(errors[name]), float(values[back]), float(errors[back])


def _exact(solution: Solution) -> ExactRate:
    share, rates = float(solution.values["share"]), _both_ways(solution, "k_exact")
    curve = 'task.kind = "relaxation" gives the whole curve'
    if solution.values["coherent"]:
        reason = f"{COHERENT}; {curve}"
        return ExactRate(reason=reason, share=share)
    if not rates[0] >= 0:
        reason = f"there is no single rate, as no one exponential makes up the decay; {curve}"
        return ExactRate(reason=reason, share=share)
    caution = f"the decay is not one exponential: this one makes up {share:.0%} of it; {curve}"
    plain = _PLAIN_SHARE < share < 1 / _PLAIN_SHARE
    return ExactRate(*rates, caution=None if plain else caution, share=share)
