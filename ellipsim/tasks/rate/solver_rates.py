"""The rate constants that a solver gave, with what is known to distort them."""

from dataclasses import replace

from ellipsim.analysis.kinetics.constants import COHERENT, ExactRate, RateConstant
from ellipsim.analysis.kinetics.validity import WEAK_COUPLING, Judge, beyond_weak_coupling
from ellipsim.cautions import Caution
from ellipsim.exact.references import References
from ellipsim.exact.solution import Solution
from ellipsim.methods.compatibility import use
from ellipsim.schema.config import Config

_PLAIN_SHARE = 0.9
"""The least share of the decay, and 1 over the largest, at which a rate has no caution."""


def solver_rates(solution: Solution, config: Config, known: References) -> dict[str, RateConstant]:
    """Return the rate of HEOM or of the golden rule, under its estimator's name."""
    if "k_exact" in solution:
        return {"exact": _exact(solution)}
    rate = RateConstant(*_both_ways(solution, "k_golden_rule"))
    if (g := float(solution.values["adiabaticity"])) > WEAK_COUPLING:
        code, cause = beyond_weak_coupling(bool(solution.values["slow_solvent"]))
        cause += f" for the golden rule, which may be too high by a factor of {1 + g:.2g} or so"
        has_hopping = known.regime and Judge(config, known.regime).hopping_holds()
        remedy = use(config, "heom", "mash") if has_hopping else use(config, "heom")
        caution = Caution(code, cause, remedy or "no other method is reliable here")
        rate = replace(rate, cautions=(caution,))
    return {"golden_rule": rate}


def _both_ways(solution: Solution, name: str) -> tuple[float, float, float, float]:
    values, errors, back = solution.values, solution.errors, f"{name}_backward"
    return float(values[name]), float(errors[name]), float(values[back]), float(errors[back])


def _exact(solution: Solution) -> ExactRate:
    share, rates = float(solution.values["share"]), _both_ways(solution, "k_exact")
    curve = 'task.kind = "relaxation" gives the whole curve'
    if solution.values["coherent"]:
        return ExactRate(reason=replace(COHERENT, remedy=curve), share=share)
    if not rates[0] >= 0:
        cause = "there is no single rate, as no one exponential makes up the decay"
        return ExactRate(reason=Caution("not-exponential", cause, curve), share=share)
    if _PLAIN_SHARE < share < 1 / _PLAIN_SHARE:
        return ExactRate(*rates, share=share)
    cause = f"the decay is not one exponential: this one makes up {share:.0%} of it"
    return ExactRate(*rates, cautions=(Caution("not-exponential", cause, curve),), share=share)
