"""The exact quantum result, from hierarchies that grow until the answer stops changing."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ellipsim.algebra import TINY, Array
from ellipsim.errors import SettingError
from ellipsim.exact.averages import exact_populations
from ellipsim.exact.heom import quantities
from ellipsim.exact.heom.expansion import is_analytic
from ellipsim.exact.heom.search import Converged, Quantity, Search
from ellipsim.exact.heom.system import OpenSystem
from ellipsim.exact.heom.vibrations import Vibrations
from ellipsim.exact.references import References, solver_references
from ellipsim.exact.site_rates import log_populations_of, log_well_populations
from ellipsim.exact.solution import Solution, Truncation
from ellipsim.methods.base import Request, Solver, as_curves
from ellipsim.methods.needs import (
    coupling,
    dissipation,
    few_lines,
    harmonic_baths,
    is_sharp,
    quantum_baths,
    several_sites,
    two_states,
    vibrational_levels_in_bath,
)
from ellipsim.methods.solvers.heom_limits import INSTEAD, converging, refusing
from ellipsim.methods.solvers.heom_vibronic import rate_solution, vibronic_solver
from ellipsim.methods.solvers.redfield import Redfield
from ellipsim.methods.solvers.sites import carrier, shifted_hamiltonians, typical_shifts
from ellipsim.models.base import Model
from ellipsim.models.gap_series import GapBath
from ellipsim.models.motion import Modes
from ellipsim.models.normal_modes import FEW_LINES, SharpLines
from ellipsim.models.spin_boson import SpinBoson
from ellipsim.schema.config import Config
from ellipsim.schema.terms import Question
from ellipsim.starts.ensemble import Ensemble
from ellipsim.starts.potential import PotentialEnsemble

CURVE_TOLERANCE, RATE_TOLERANCE = 1e-4, 1e-3
"""By default. The first is absolute, and the second relative."""

MULTISTATE_TOLERANCE, MULTISTATE_RATE_TOLERANCE = 3e-3, 0.01
"""The same for more than two states, as each multiplies the cost of a further digit."""

SPECTRUM_TOLERANCE = 1e-3
"""Of C(0)."""

DEEPEST_ADVISED = 70
"""The βΛ up to which it is advised. The paper's rates, at 60, take half a minute each."""

_LOOSEST = 0.03
"""How far the default rises in deep wells, where rounding would keep the search from ending."""

_MANY_BATHS_DEPTH = 0.55
"""The part of the guessed depth from which a search with more than two baths starts."""

_BRIDGE_GAIN = 4
"""How much quicker than the search's estimate the rate among three sites is, at least.

That estimate is for a band matrix, and on the indices of two baths a sparse factorization fills in
far less. Six bridges gave 4 to 9. With four sites there is no gain.
"""

_MOST_VIBRATIONS, _QUANTUM_MODE = 2, 2.0
"""For a curve, so many sharp modes become levels of the system, if their βω is at least this."""

_ALWAYS = (harmonic_baths, quantum_baths, few_lines)
_IN_EQUILIBRIUM = (two_states, *_ALWAYS, dissipation, coupling)


@dataclass(frozen=True)
class Heom(Solver):
    """Any question, for the quantum continuum of the baths."""

    ensemble: Any
    request: Request
    search: Search
    _typical: list[Converged] = field(default_factory=list)
    """The search's result for a typical sample of disorder, once that is known."""

    kind, label, colour = "heom", "HEOM", "black"
    answers = {
        Question.CORRELATIONS: _IN_EQUILIBRIUM,
        Question.RATE: (vibrational_levels_in_bath, quantum_baths, dissipation, coupling),
        Question.EVOLUTION: _ALWAYS,
        Question.SPECTRUM: (several_sites, *_ALWAYS),
    }
    rate_estimators = ("exact",)
    backend = "scipy"

    @classmethod
    def for_model(cls, ensemble: Ensemble, request: Request, **keys: Any) -> Any:
        if not ensemble.model.baths:
            return Redfield(ensemble, request)  # which is then exact
        with refusing():
            if request.question is Question.RATE:
                is_free = not (keys["depth"] or request.ends)
                if is_free and (solver := vibronic_solver(ensemble, keys["tolerance"])):
                    return solver
                if keys["depth"] and isinstance(ensemble, PotentialEnsemble):
                    raise SettingError(
                        "method.depth: cannot be fixed for a model's own coordinate. Remove it and "
                        "method.poles, and set method.tolerance if need be"
                    )
                _check_rate_baths(ensemble.model)
            return cls(ensemble, request, _search(ensemble, request, **keys))

    @classmethod
    def is_promising(cls, config: Config) -> bool:
        """For a rate, sharp lines become levels, and any other bath that has modes needs a fit."""
        is_rate = config.question is Question.RATE
        baths = [bath for bath in config.baths if not (is_rate and is_sharp(bath))]
        is_fitted = any(b["modes"] and b["kind"] not in ("debye", "brownian") for b in baths)
        depth = config.beta * sum(bath["reorganization_energy"] for bath in baths)
        return depth <= DEEPEST_ADVISED and not (is_rate and (is_fitted or not baths))

    @property
    def chosen_keys(self) -> dict[str, Any]:
        return {"tolerance": self.search.tolerance} if not self.search.fixed else {}

    @property
    def seconds(self) -> float:
        is_bridge = self.request.ends and len(self.search.system.couplings) == 2
        return self.search.cost.seconds / (_BRIDGE_GAIN if is_bridge else 1)

    @property
    def memory(self) -> float:
        return self.search.cost.memory

    def references(self) -> References:
        """Rates from K must divide by the quantum populations, which K itself holds."""
        known = solver_references(self.ensemble)
        return known if self.request.question is Question.RATE else replace(known, populations=None)

    def solve(self, progress: Callable[[float], None]) -> Solution:
        with converging():
            value, error, cutoffs = self.search.run(progress)
        terms = cutoffs.terms if "terms" in self.search.axes else 0
        own = self.search.hierarchy(cutoffs).system
        levels = len(own.hamiltonian) if self.search.vibrations else 0
        truncation = Truncation(cutoffs.depth, cutoffs.poles, cutoffs.tiers, terms, levels)
        if self.request.question is Question.RATE:
            return self._rates(value, error, truncation)
        # Where a change passes through zero in time, the true error need not.
        error = np.broadcast_to(error.max(axis=0), error.shape).copy()
        if (dipoles := self.request.dipoles) is not None:
            error *= np.sum(dipoles**2) * self.request.damping[:, None] ** 0.5
        return Solution({"curves": self._as_asked(value)}, {"curves": error}, truncation)

    def _as_asked(self, value: Array) -> Array:
        """Return the curves, with a dipole's correlation given back its size and its phase."""
        if (dipoles := self.request.dipoles) is None:
            return value
        factor = np.sum(dipoles**2) * carrier(self.ensemble.model, self.request)
        return as_curves(factor * (value @ [1, 1j]))

    def samples(self, shifts: Array, progress: Callable[[float], None]) -> Array:
        """Every sample has the truncation that converges for a typical one."""
        search, curves = self.search, list[Array]()
        with converging():
            if not self._typical:
                self._typical.append(search.run(lambda fraction: progress(0.0)))
            cutoffs = self._typical[0].cutoffs
            for h in shifted_hamiltonians(self.ensemble.model, shifts):
                own = replace(search, system=replace(search.system, hamiltonian=h))
                heartbeat = partial(progress, len(curves) / len(shifts))
                curves.append(search.quantity.compute(own.hierarchy(cutoffs), heartbeat))
        return self._as_asked(np.array(curves))

    @property
    def sample_error(self) -> float:
        return float(self._typical[0].error.max())

    def _rates(self, value: Array, error: Array, truncation: Truncation) -> Solution:
        """Return the rates, with k_f + k_b split by the wells' populations."""
        log_sum, share, outcome, effective = value
        if ends := self.request.ends:
            logs = log_populations_of(ends, self.ensemble)
            split = np.exp(logs - np.logaddexp(*logs))[::-1]
        else:
            split = np.array(exact_populations(self.ensemble.grid(), mixed=False))[::-1]
        is_coherent, fine = outcome < -0.5, quantities.SHARE_SCALE
        rates = {
            "exact": (split * (math.exp(log_sum) if outcome > 0.5 else math.nan), error[0]),
            "effective": (
                split * (math.nan if is_coherent else math.exp(fine * effective)),
                fine * error[3],
            ),
        }
        scale = fine if outcome > 0.5 else quantities.ROUGH_SCALE
        return rate_solution(rates, (scale * share, scale * error[1]), is_coherent, truncation)


def _check_rate_baths(model: Model) -> None:
    if not model.couplings:
        lack = "gives the rate of a model's own coordinate only in one Debye bath"
    elif not all(map(is_analytic, model.baths)):
        lack = (
            "gives rates for Debye and Brownian baths, as a fit does not keep detailed balance "
            "well enough"
        )
    elif sum(len(bath.lines()[0]) for bath in model.baths) > FEW_LINES:
        lack = f"takes more than {FEW_LINES} sharp lines only beside one Debye bath, on two states"
    else:
        return
    raise SettingError(f"bath.kind: heom {lack}").suggesting("heom-bath", *INSTEAD)


def _search(ensemble: Ensemble, request: Request, **keys: Any) -> Search:
    """Return the search for a request, or raise NotConverged if it is past its limits."""
    model, question = ensemble.model, request.question
    vibrations = None
    if question is not Question.RATE and isinstance(model, SpinBoson):
        model, vibrations = _apart(model, ensemble.beta)
    tolerance = keys["tolerance"] or (
        MULTISTATE_TOLERANCE if vibrations else _default_tolerance(model, question)
    )
    in_equilibrium = question in (Question.CORRELATIONS, Question.RATE)
    system = OpenSystem.of(model, ensemble.beta, request.times.max(initial=0), in_equilibrium)
    h = shifted_hamiltonians(model, typical_shifts(model))[0]
    system = replace(system, hamiltonian=h, is_optical=question is Question.SPECTRUM)
    if ends := request.ends:
        system = system.without_common_mode([ends.donor[0], ends.acceptor[0]])
    search = Search(
        system,
        _quantity(ensemble, request, tolerance),
        tolerance,
        (keys["depth"], keys["poles"]) if keys["depth"] else None,
        _MANY_BATHS_DEPTH if len(system.couplings) > 2 else 1.0,
        vibrations,
    )
    if not keys["tolerance"] and (least := 20 * search.rounding) > tolerance:
        search = replace(search, tolerance=_one_digit(least))
    _ = search.cost
    return search


def _apart(model: SpinBoson, beta: float) -> tuple[Model, Vibrations | None]:
    """Return a model without its sharp modes, and those, if they are better taken as levels."""
    solvent = [bath for bath in model.baths if not isinstance(bath, SharpLines)]
    lines = [bath.lines() for bath in model.baths if bath not in solvent]
    if not (solvent and lines):
        return model, None
    omega, strengths = np.hstack(lines)
    if len(omega) > _MOST_VIBRATIONS or beta * omega.min() < _QUANTUM_MODE:
        return model, None
    return SpinBoson(model.delta, model.epsilon, solvent), Vibrations(Modes.of(omega, strengths))


def _default_tolerance(model: Model, question: Question) -> float:
    """The noise in a spectrum from a trajectory would take dozens of terms to fit, for nothing."""
    gaps = [bath.statistics for bath in model.baths if isinstance(bath, GapBath)]
    total = sum(bath.reorganization_energy for bath in model.baths)
    noise = sum(gap.reorganization_energy_error for gap in gaps) / total
    usual = (
        (MULTISTATE_TOLERANCE, MULTISTATE_RATE_TOLERANCE)
        if model.states > 2
        else (CURVE_TOLERANCE, RATE_TOLERANCE)
    )
    own = {Question.RATE: usual[1], Question.SPECTRUM: SPECTRUM_TOLERANCE}.get(question, usual[0])
    return max(own, _one_digit(noise / 4))


def _one_digit(tolerance: float) -> float:
    return float(f"{min(tolerance, _LOOSEST):.1g}")


def _quantity(ensemble: Any, request: Request, tolerance: float) -> Quantity:
    if request.state and request.observables is not None:
        return quantities.Relaxation(request.state.density, request.observables, request.times)
    if request.dipoles is not None:
        return quantities.DipoleCorrelation(request.dipoles, request.times, request.damping)
    if request.question is Question.CORRELATIONS:
        return quantities.Correlation(request.times)
    if ends := request.ends:  # from the end that is less populated
        log_p, start = log_well_populations(ensemble), np.zeros(ensemble.model.states)
        upper = ends[log_populations_of(ends, ensemble).argmin()]
        start[upper] = np.exp(log_p[upper] - np.logaddexp.reduce(log_p[upper])) + TINY
        return quantities.Decay(start)
    return quantities.Decay.of(ensemble, tolerance)
