"""The exact quantum result, from hierarchies that grow until the answer stops changing."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import Any, Self

import numpy as np

from ellipsim.algebra import Array
from ellipsim.errors import RunError, SettingError, missing_extra
from ellipsim.exact.hierarchy import Hierarchy
from ellipsim.exact.references import References, model_references
from ellipsim.exact.solution import Solution, Truncation
from ellipsim.methods.base import Request, Solver
from ellipsim.models.base import Model
from ellipsim.models.baths import Brownian, Debye
from ellipsim.models.spin_boson import SpinBoson

DEEPEST = 120
MOST_POLES = 12
LARGEST = 60_000
"""Density matrices in one hierarchy."""

_MOST_WORK = 3e10
_SECONDS_PER_WORK = 1.5e-7


@dataclass(frozen=True)
class Heom(Solver):
    """K_ij(t), or with a Bloch vector the relaxation from it, for the quantum continuum."""

    model: SpinBoson
    times: Array
    bloch: Array | None
    tolerance: float
    fixed: tuple[int, int] | None
    """The depth and the poles, if they are not to be raised."""

    kind, label, colour = "heom", "HEOM", "black"
    tasks = frozenset({"correlation", "relaxation"})
    limitation = "gives rates only from a correlation function"
    backend = "qutip"

    @classmethod
    def for_model(cls, model: Model, request: Request, **keys: Any) -> Self:
        if not isinstance(model, SpinBoson) or not all(
            isinstance(b, Debye | Brownian) for b in model.baths
        ):
            raise SettingError(
                "method.kind: heom is for the spin-boson model with Debye and Brownian baths; "
                "use mash"
            )
        if not model.baths:
            raise SettingError("bath: heom needs a reorganization energy above zero")
        if request.bloch is None and model.delta == 0:
            raise SettingError(
                "model.delta: with no coupling heom cannot find the equilibrium; give one"
            )
        if not find_spec("qutip"):
            raise missing_extra('method.kind = "heom"', "heom")
        bloch = request.bloch.stacked() if request.bloch else None
        fixed = (keys["depth"], keys["poles"]) if keys["depth"] else None
        heom = cls(model, request.times, bloch, keys["tolerance"] or 1e-4, fixed)
        heom.check_size()
        return heom

    @property
    def chosen_keys(self) -> dict[str, Any]:
        return {"tolerance": None if self.fixed else self.tolerance}

    def _hierarchy(self, depth: int, poles: int) -> Hierarchy:
        return Hierarchy(self.model, depth, poles, 1e-3 * self.tolerance)

    @property
    def first(self) -> Hierarchy:
        """Return the hierarchy to start from. It must reach from one well of y to the other."""
        depth = 6 + math.ceil(2.5 * self.model.beta * self.model.reorganization_energy)
        return self._hierarchy(*(self.fixed or (depth, 1)))

    @property
    def likely(self) -> Hierarchy:
        """Return a guess at the largest hierarchy that will be needed."""
        first = self.first
        return first if self.fixed else replace(first, depth=2 * first.depth, poles=3)

    @property
    def memory(self) -> float:
        return float(32_000 * self.likely.size)

    @property
    def seconds(self) -> float:
        """Return the processor time, to within a factor of ten."""
        return 1 + _SECONDS_PER_WORK * self.likely.work(self.times[-1])

    def _obstacle(self, hierarchy: Hierarchy) -> str:
        if hierarchy.depth > DEEPEST or hierarchy.poles > MOST_POLES:
            return f"past the limits of depth {DEEPEST} and {MOST_POLES} poles"
        if hierarchy.size > LARGEST:
            return f"{hierarchy.size:.3g} density matrices, past the limit of {LARGEST:,}"
        if not hierarchy.work(self.times[-1]) < _MOST_WORK:
            return "hours of propagation up to task.t_max"
        return ""

    def check_size(self) -> None:
        """Refuse what would not fit or converge."""
        needed = self.first if self.fixed else replace(_deeper(self.first), poles=2)
        if obstacle := self._obstacle(needed):
            raise SettingError(
                f"method.kind: HEOM needs depth {needed.depth} and {needed.poles} poles or more "
                f"here, which is {obstacle}. Use mash, a weaker bath, or a shorter time"
            )

    def references(self) -> References:
        """The populations that rates divide by must be the quantum ones, which K itself holds."""
        return replace(model_references(self.model), populations=None)

    def solve(self, progress: Callable[[float], None]) -> Solution:
        done = 0.0

        def solve(hierarchy: Hierarchy) -> Array:
            nonlocal done
            with np.errstate(all="ignore"):
                if self.bloch is None:
                    value = hierarchy.correlation(self.times, lambda: progress(done))
                else:
                    value = hierarchy.relaxation(self.bloch, self.times, lambda: progress(done))
            done += (1 - done) / 5
            return value

        final, value, change = self._compare(solve) if self.fixed else self._converge(solve)
        name = "K" if self.bloch is None else "sigma"
        return Solution({name: value}, {name: change}, Truncation(final.depth, final.poles))

    def _compare(self, solve: Callable[[Hierarchy], Array]) -> tuple[Hierarchy, Array, Array]:
        """Return the fixed hierarchy's result, and how it differs from those of its neighbours."""
        given = self.first
        value = solve(given)
        shallower = solve(replace(given, depth=3 * given.depth // 4))
        change = abs(value - shallower) + abs(
            value - solve(replace(given, poles=abs(given.poles - 1)))
        )
        if not np.isfinite(change).all():
            raise RunError("HEOM is unstable at this depth and these poles; give method.tolerance")
        return given, value, change

    def _converge(self, solve: Callable[[Hierarchy], Array]) -> tuple[Hierarchy, Array, Array]:
        """Raise the depth or the poles, whichever changed the result more, until both are small."""
        hierarchy = self.first
        value = solve(hierarchy)
        changes = {grow: np.full_like(value, np.inf) for grow in (_deeper, _colder)}
        while not (remaining := sum(changes.values(), 0 * value).max()) < self.tolerance:
            grow = max(changes, key=lambda grow: changes[grow].max())
            if not np.isfinite(value).all() and hierarchy.depth > 12 * hierarchy.poles:
                grow = _colder
            if obstacle := self._obstacle(grow(hierarchy)):
                state = (
                    f"still changes by {remaining:.1e}" if np.isfinite(remaining) else "is unstable"
                )
                raise RunError(
                    f"HEOM did not converge: at depth {hierarchy.depth} with {hierarchy.poles} "
                    f"poles it {state}, and the next is {obstacle}. Raise method.tolerance"
                )
            hierarchy, previous = grow(hierarchy), value
            value = solve(hierarchy)
            changes[grow] = np.nan_to_num(abs(value - previous), nan=np.inf, posinf=np.inf)
        return hierarchy, value, sum(changes.values(), 0 * value)


def _deeper(hierarchy: Hierarchy) -> Hierarchy:
    return replace(hierarchy, depth=hierarchy.depth + max(3, hierarchy.depth // 3))


def _colder(hierarchy: Hierarchy) -> Hierarchy:
    return replace(hierarchy, poles=hierarchy.poles + 1)
