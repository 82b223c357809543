"""Fermi's golden rule with quantum nuclei, as a method for the rate task."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ellipsim.errors import RunError, SettingError
from ellipsim.exact.adiabaticity import adiabaticity
from ellipsim.exact.golden_rule import golden_rule, has_only_sharp_lines, quick_golden_rule
from ellipsim.exact.references import References, solver_references
from ellipsim.exact.solution import Solution
from ellipsim.methods.base import Request, Solver
from ellipsim.methods.needs import dissipation, harmonic_baths, is_sharp, two_states
from ellipsim.schema.config import Config
from ellipsim.schema.terms import Question
from ellipsim.starts.spin_boson import SpinBosonEnsemble

_MOST_WORK = 6e7


@dataclass(frozen=True)
class GoldenRule(Solver):
    """The rate to second order in Δ, for the quantum continuum of any bath."""

    ensemble: SpinBosonEnsemble

    kind, label, colour = "golden-rule", "golden rule", "#882255"
    answers = {Question.RATE: (two_states, harmonic_baths, dissipation)}
    limitation = "gives a rate and no curve"
    rate_estimators = ("golden_rule",)
    backend = "numpy"
    memory = 1e8

    @classmethod
    def for_model(cls, ensemble: SpinBosonEnsemble, request: Request, **keys: Any) -> Self:
        if has_only_sharp_lines(ensemble) and not quick_golden_rule(ensemble):
            raise SettingError(
                "bath: sharp lines alone have no rate, as the motion recurs for ever. Add a "
                'solvent (another [[bath]], with kind = "debye"), or give the lines a broadening'
            )
        return cls(ensemble)

    @classmethod
    def is_promising(cls, config: Config) -> bool:
        return not all(is_sharp(bath) and not bath.get("classical") for bath in config.baths)

    @property
    def seconds(self) -> float:
        rule = quick_golden_rule(self.ensemble)
        return 0.1 if rule and rule.settled else 2.0

    def references(self) -> References:
        return solver_references(self.ensemble)

    def solve(self, progress: Callable[[float], None]) -> Solution:
        rule = quick_golden_rule(self.ensemble)
        if not (rule and rule.settled):
            rule = golden_rule(self.ensemble, _MOST_WORK, progress)
        if not rule:
            raise RunError(
                "the golden rule has no rate here: the bath does not destroy the coherence, or has "
                "no way to take up the driving force. Add a solvent (a Debye bath), or make "
                "the one that is there stronger"
            )
        rates = {"k_golden_rule": rule.forward, "k_golden_rule_backward": rule.backward}
        strength = adiabaticity(self.ensemble, rule)
        values = rates | {"adiabaticity": strength.value, "slow_solvent": strength.slow_solvent}
        return Solution(
            {name: np.array(value, float) for name, value in values.items()},
            {name: np.array(rates.get(name, 0.0) * rule.relative_error) for name in values},
        )
