"""The exact quantum result, from hierarchies that grow until the answer stops changing."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ellipsim.algebra import Array, packed
from ellipsim.errors import RunError, SettingError
from ellipsim.exact.averages import exact_populations
from ellipsim.exact.heom import quantities
from ellipsim.exact.heom.expansion import is_analytic
from ellipsim.exact.heom.search import NotConverged, Quantity, Search
from ellipsim.exact.heom.system import OpenSystem
from ellipsim.exact.references import References, solver_references
from ellipsim.exact.solution import Solution, Truncation
from ellipsim.methods.base import Request, Solver
from ellipsim.methods.needs import (
    coupling,
    dissipation,
    few_lines,
    harmonic_baths,
    quantum_baths,
    two_states,
)
from ellipsim.models.base import Model
from ellipsim.models.gap_series import GapBath
from ellipsim.schema.config import Config
from ellipsim.schema.terms import Question
from ellipsim.starts.ensemble import Ensemble

CURVE_TOLERANCE, RATE_TOLERANCE = 1e-4, 1e-3
"""By default. The first is absolute, and the second relative."""

MULTISTATE_TOLERANCE = 3e-3
"""By default for more than two states, as each multiplies the cost of a further digit."""

DEEPEST_ADVISED = 70
"""The βΛ up to which it is advised. The paper's rates, at 60, take half a minute each."""

_LOOSEST = 0.03
"""How far the default rises in deep wells, where rounding would keep the search from ending."""

_MANY_BATHS_DEPTH = 0.55
"""The part of the guessed depth from which a search with more than two baths starts."""

_ROUNDING = 1e-12
_INSTEAD = ("golden-rule", "mash", "multistate-mash")
_ALWAYS = (harmonic_baths, quantum_baths, few_lines)
_IN_EQUILIBRIUM = (two_states, *_ALWAYS, dissipation, coupling)


@dataclass(frozen=True)
class Heom(Solver):
    """Any question, for the quantum continuum of the baths. With no bath there is no ``search``."""

    ensemble: Any
    request: Request
    search: Search | None

    kind, label, colour = "heom", "HEOM", "black"
    answers = {
        Question.CORRELATIONS: _IN_EQUILIBRIUM,
        Question.RATE: _IN_EQUILIBRIUM,
        Question.EVOLUTION: _ALWAYS,
    }
    rate_estimators = ("exact",)
    backend = "scipy"

    @classmethod
    def for_model(cls, ensemble: Ensemble, request: Request, **keys: Any) -> Self:
        model, question = ensemble.model, request.question
        if not model.couplings:
            return cls(ensemble, request, None)
        if question is Question.RATE and not all(map(is_analytic, model.baths)):
            raise SettingError(
                "bath.kind: heom gives rates for Debye and Brownian baths, as a fit does not keep "
                "detailed balance well enough. Its correlation task has no such limit"
            ).suggesting("fitted-bath", *_INSTEAD)
        tolerance = keys["tolerance"] or _default_tolerance(model, question)
        t_max, in_equilibrium = request.times.max(initial=0), question is not Question.EVOLUTION
        search = Search(
            OpenSystem.of(model, ensemble.beta, t_max, in_equilibrium),
            _quantity(ensemble, request, tolerance),
            tolerance,
            (keys["depth"], keys["poles"]) if keys["depth"] else None,
            _MANY_BATHS_DEPTH if len(model.couplings) > 2 else 1.0,
        )
        try:
            if not keys["tolerance"] and (least := 20 * search.rounding) > tolerance:
                search = replace(search, tolerance=_one_digit(least))
            _ = search.cost
        except NotConverged as limit:
            error = SettingError(f"method.kind: HEOM cannot do this: {_explained(limit)}")
            raise error.suggesting("heom-too-large", *_INSTEAD) from None
        return cls(ensemble, request, search)

    @classmethod
    def is_promising(cls, config: Config) -> bool:
        """A bath that trajectories must run as modes is one that HEOM must fit."""
        depth = config.beta * sum(bath["reorganization_energy"] for bath in config.baths)
        is_fitted = any(b["modes"] and b["kind"] not in ("debye", "brownian") for b in config.baths)
        return depth <= DEEPEST_ADVISED and not (is_fitted and config.question is Question.RATE)

    @property
    def chosen_keys(self) -> dict[str, Any]:
        return {"tolerance": self.search.tolerance} if self.search and not self.search.fixed else {}

    @property
    def seconds(self) -> float:
        return self.search.cost.seconds if self.search else 0.01

    @property
    def memory(self) -> float:
        return self.search.cost.memory if self.search else 1e8

    def references(self) -> References:
        """Rates from K must divide by the quantum populations, which K itself holds."""
        known = solver_references(self.ensemble)
        return known if self.request.question is Question.RATE else replace(known, populations=None)

    def solve(self, progress: Callable[[float], None]) -> Solution:
        if not self.search:
            return self._without_baths()
        try:
            value, error, cutoffs = self.search.run(progress)
        except NotConverged as limit:
            failure = RunError(f"HEOM did not converge: {_explained(limit)}")
            raise failure.suggesting("heom-unconverged", *_INSTEAD) from None
        terms = cutoffs.terms if "terms" in self.search.axes else 0
        truncation = Truncation(cutoffs.depth, cutoffs.poles, cutoffs.tiers, terms)
        if self.request.question is Question.RATE:
            return Solution(*self._rates(value, error), truncation)
        # Where a change passes through zero in time, the true error need not.
        error = np.broadcast_to(error.max(axis=0), error.shape).copy()
        return Solution({"curves": value}, {"curves": error}, truncation)

    def _without_baths(self) -> Solution:
        request = self.request
        assert request.state
        assert request.observables is not None
        levels, states = np.linalg.eigh(self.ensemble.model.hamiltonian)
        turns = (states * np.exp(-1j * np.outer(request.times, levels))[:, None]) @ states.T
        rho = turns @ request.state.density @ turns.conj().swapaxes(1, 2)
        value = packed(rho) @ packed(request.observables).T
        return Solution({"curves": value}, {"curves": np.full_like(value, _ROUNDING)})

    def _rates(self, value: Array, error: Array) -> tuple[dict[str, Array], dict[str, Array]]:
        """Return the values and the errors, with k_f + k_b split by the wells' populations."""
        log_sum, share, outcome = value
        total = math.exp(log_sum) if outcome > 0.5 else math.nan
        backward, forward = total * np.array(exact_populations(self.ensemble.grid(), mixed=False))
        scale = quantities.SHARE_SCALE if outcome > 0.5 else quantities.ROUGH_SCALE
        pairs = {
            "k_exact": (forward, forward * error[0]),
            "k_exact_backward": (backward, backward * error[0]),
            "share": (scale * share, scale * error[1]),
            "coherent": (float(outcome < -0.5), 0.0),
        }
        return (
            {name: np.array(pair[0]) for name, pair in pairs.items()},
            {name: np.array(pair[1]) for name, pair in pairs.items()},
        )


def _default_tolerance(model: Model, question: Question) -> float:
    """The noise in a spectrum from a trajectory would take dozens of terms to fit, for nothing."""
    gaps = [bath.statistics for bath in model.baths if isinstance(bath, GapBath)]
    total = sum(bath.reorganization_energy for bath in model.baths)
    noise = sum(gap.reorganization_energy_error for gap in gaps) / total
    usual = MULTISTATE_TOLERANCE if model.states > 2 else CURVE_TOLERANCE
    return max(RATE_TOLERANCE if question is Question.RATE else usual, _one_digit(noise / 4))


def _one_digit(tolerance: float) -> float:
    return float(f"{min(tolerance, _LOOSEST):.1g}")


def _quantity(ensemble: Any, request: Request, tolerance: float) -> Quantity:
    if request.state and request.observables is not None:
        return quantities.Relaxation(request.state.density, request.observables, request.times)
    if request.question is Question.CORRELATIONS:
        return quantities.Correlation(request.times)
    return quantities.Decay.of(ensemble, tolerance)


def _explained(limit: NotConverged) -> str:
    if limit.reached < 0.1:
        return f"{limit.cause}. Set method.tolerance = {2 * limit.reached:.1g}, if that will do"
    return limit.cause
