"""The exact quantum result, from hierarchies that grow until the answer stops changing."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ellipsim.algebra import Array
from ellipsim.errors import RunError, SettingError
from ellipsim.exact.hierarchy import Hierarchy
from ellipsim.exact.references import References, model_references
from ellipsim.models.spin_boson import SpinBoson
from ellipsim.tasks.base import Batch

DEEPEST = 120
MOST_POLES = 12
LARGEST = 60_000
"""Density matrices in one hierarchy."""

_MOST_WORK = 3e10
_SECONDS_PER_WORK = 1.5e-7


@dataclass(frozen=True)
class Heom:
    """K_ij(t), or with a Bloch vector the relaxation from it.

    It is one batch of two samples, the result plus and minus its remaining change. Their mean is
    the result and their standard error is that change, so all later stages take it like any other.
    """

    model: SpinBoson
    times: Array
    bloch: Array | None
    tolerance: float
    fixed: tuple[int, int] | None
    """The depth and the poles, if they are not to be raised."""

    backend = "qutip"
    steps = 100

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
    def floats_per_trajectory(self) -> int:
        return int(2000 * self.likely.size)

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

    def run(self, batch: Batch) -> dict[str, Array]:
        told = 0

        def solve(hierarchy: Hierarchy) -> Array:
            nonlocal told
            with np.errstate(all="ignore"):
                if self.bloch is None:
                    value = hierarchy.correlation(self.times, lambda: batch.on_steps(0))
                else:
                    value = hierarchy.relaxation(self.bloch, self.times, lambda: batch.on_steps(0))
            batch.on_steps(more := (self.steps - told) // 5)
            told += more
            return value

        final, value, change = self._compare(solve) if self.fixed else self._converge(solve)
        batch.on_steps(self.steps - told)
        shape = np.array([final.depth, final.poles], float)
        samples = {"K" if self.bloch is None else "sigma": [value + change, value - change]}
        samples["hierarchy"] = [shape, shape]
        idle = len(batch.counts) - 2
        return {name: np.array(pair + [0 * pair[0]] * idle) for name, pair in samples.items()}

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
