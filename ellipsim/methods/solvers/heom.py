"""The exact quantum result, from hierarchies that grow until the answer stops changing."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ellipsim.algebra import Array
from ellipsim.errors import RunError, SettingError
from ellipsim.exact.averages import exact_populations
from ellipsim.exact.heom import two_level
from ellipsim.exact.heom.expansion import is_analytic
from ellipsim.exact.heom.search import NotConverged, Quantity, Search
from ellipsim.exact.references import References, solver_references
from ellipsim.exact.solution import Solution, Truncation
from ellipsim.methods.base import Request, Solver
from ellipsim.models.base import Model
from ellipsim.models.baths import Bath
from ellipsim.models.gap_series import GapBath
from ellipsim.models.normal_modes import FEW_LINES
from ellipsim.models.spin_boson import SpinBoson

CURVE_TOLERANCE, RATE_TOLERANCE = 1e-4, 1e-3
"""By default. The first is absolute, and the second relative."""

_LOOSEST = 0.03
"""How far the default rises in deep wells, where rounding would keep the search from ending."""


@dataclass(frozen=True)
class Heom(Solver):
    """K_ij(t), a relaxation or the rate, for the quantum continuum of the baths."""

    model: SpinBoson
    task: str
    search: Search

    kind, label, colour = "heom", "HEOM", "black"
    tasks = frozenset({"correlation", "relaxation", "rate"})
    rate_estimators = ("exact",)
    backend = "scipy"

    @classmethod
    def for_model(cls, model: Model, request: Request, **keys: Any) -> Self:
        model, task = _checked(model, request.task), request.task
        tolerance = keys["tolerance"] or _default_tolerance(model, task)
        system = two_level.open_system(model, request.times.max(initial=0), task != "relaxation")
        fixed = (keys["depth"], keys["poles"]) if keys["depth"] else None
        search = Search(system, _quantity(model, request, tolerance), tolerance, fixed)
        with refusing(_instead(task)):
            if not keys["tolerance"] and 20 * search.rounding > tolerance:
                search = replace(
                    search, tolerance=float(f"{min(20 * search.rounding, _LOOSEST):.1g}")
                )
            _ = search.cost
        return cls(model, task, search)

    @property
    def chosen_keys(self) -> dict[str, Any]:
        return {"tolerance": None if self.search.fixed else self.search.tolerance}

    @property
    def seconds(self) -> float:
        return self.search.cost.seconds

    @property
    def memory(self) -> float:
        return self.search.cost.memory

    def references(self) -> References:
        """Rates from K must divide by the quantum populations, which K itself holds."""
        known = solver_references(self.model)
        return known if self.task == "rate" else replace(known, populations=None)

    def solve(self, progress: Callable[[float], None]) -> Solution:
        value, error, truncation = converge(self.search, progress, _instead(self.task))
        if self.task == "rate":
            return Solution(*self._rates(value, error), truncation)
        # Where a change passes through zero in time, the true error need not.
        error = np.broadcast_to(error.max(axis=0), error.shape).copy()
        normalization: Any = np.s_[:, 0, 0] if self.task == "correlation" else np.s_[:, 0]
        value[normalization], error[normalization] = 1, 0
        name = "K" if self.task == "correlation" else "sigma"
        return Solution({name: value}, {name: error}, truncation)

    def _rates(self, value: Array, error: Array) -> tuple[dict[str, Array], dict[str, Array]]:
        """Return the values and the errors, with k_f + k_b split by the wells' populations."""
        log_sum, share, outcome = value
        total = math.exp(log_sum) if outcome > 0.5 else math.nan
        backward, forward = total * np.array(exact_populations(self.model.grid(), mixed=False))
        scale = two_level.SHARE_SCALE if outcome > 0.5 else two_level.ROUGH_SCALE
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


def _default_tolerance(model: SpinBoson, task: str) -> float:
    """The noise in a spectrum from a trajectory would take dozens of terms to fit, for nothing."""
    gaps = [bath.statistics for bath in model.baths if isinstance(bath, GapBath)]
    noise = sum(gap.reorganization_energy_error for gap in gaps) / model.reorganization_energy
    usual = RATE_TOLERANCE if task == "rate" else CURVE_TOLERANCE
    return max(usual, float(f"{min(noise / 4, _LOOSEST):.1g}"))


def _quantity(model: SpinBoson, request: Request, tolerance: float) -> Quantity:
    if request.bloch:
        density = np.tensordot([1, *request.bloch], two_level.PAULI, 1) / 2
        return two_level.Relaxation(density, two_level.PAULI, request.times)
    if request.task == "correlation":
        return two_level.Correlation(request.times)
    return two_level.Decay.of(model, tolerance)


def _checked(model: Model, task: str) -> SpinBoson:
    """Return the model, if HEOM can do this task on it."""
    if not isinstance(model, SpinBoson):
        raise SettingError(
            "method.kind: heom needs the harmonic baths of a built-in model; use mash"
        )
    if not model.baths:
        raise SettingError("bath: heom needs a reorganization energy above zero")
    check_lines(model.baths, _instead(task))
    if task != "relaxation" and model.delta == 0:
        raise SettingError(
            "model.delta: with no coupling heom cannot find the equilibrium; give one"
        )
    if task == "rate" and not all(map(is_analytic, model.baths)):
        raise SettingError(
            "bath.kind: heom gives rates for Debye and Brownian baths, as a fit does not keep "
            "detailed balance well enough. Use golden-rule or mash, or the correlation task"
        )
    return model


def _instead(task: str) -> str:
    return "golden-rule or mash" if task == "rate" else "mash"


def check_lines(baths: Sequence[Bath], instead: str) -> None:
    if (lines := sum(len(bath.lines()[0]) for bath in baths)) > FEW_LINES:
        raise SettingError(
            f"bath: heom takes at most {FEW_LINES} sharp lines, and this has {lines}. Keep the "
            f"strongest, or use {instead}"
        )


@contextmanager
def refusing(instead: str) -> Iterator[None]:
    """Turn a search that is past its limits from the start into a fault of the deck."""
    try:
        yield
    except NotConverged as error:
        raise SettingError(f"method.kind: HEOM cannot do this: {_advice(error, instead)}") from None


def converge(
    search: Search, progress: Callable[[float], None], instead: str
) -> tuple[Array, Array, Truncation]:
    """Return a search's value, its error and where it stopped, or say what to use instead."""
    try:
        value, error, cutoffs = search.run(progress)
    except NotConverged as failure:
        raise RunError(f"HEOM did not converge: {_advice(failure, instead)}") from None
    terms = cutoffs.terms if "terms" in search.axes else 0
    return value, error, Truncation(cutoffs.depth, cutoffs.poles, cutoffs.tiers, terms)


def _advice(error: NotConverged, instead: str) -> str:
    if error.reached < 0.1:
        return f"{error.cause}. Set method.tolerance = {2 * error.reached:.1g}, or use {instead}"
    return f"{error.cause}. Use {instead}"
