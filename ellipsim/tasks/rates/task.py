"""The rate task: the chosen estimators, run side by side."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ellipsim.algebra import Array
from ellipsim.exact.references import References
from ellipsim.tasks.base import Batch, Task
from ellipsim.tasks.rates.crossing import Crossing
from ellipsim.tasks.rates.nuclear_flux import NuclearFlux
from ellipsim.tasks.rates.spin_flux import SpinFlux

ESTIMATORS = ("electronic", "side", "nuclear")


@dataclass(frozen=True)
class Rate(Task):
    """The fluxes of the chosen estimators, and the populations by which they are divided."""

    crossing: Crossing
    estimators: tuple[str, ...]
    left_out: dict[str, str]
    """The estimators that do not apply, and why."""

    @cached_property
    def parts(self) -> list[Task]:
        """Return the ensembles to run: the electronic and side rates share one."""
        kinds = [NuclearFlux if name == "nuclear" else SpinFlux for name in self.estimators]
        return [
            kind(self.integrator, self.interval, self.lags, self.crossing)
            for kind in (NuclearFlux, SpinFlux)
            if kind in kinds
        ]

    def run(self, batch: Batch) -> dict[str, Array]:
        sums = self.crossing.equilibrium(batch)
        for part in self.parts:
            sums |= part.run(batch)
        if "nuclear" in sums:  # independent of the density on the surface, so this has no bias
            sums["nuclear"] *= (sums["surface"] / np.maximum(batch.counts, 1))[:, None]
        return sums

    def prepare(self) -> None:
        _ = self.crossing.umbrella_sampler, self.crossing.surface_sampler

    def references(self) -> References:
        return replace(
            super().references(),
            transition_state=self.crossing.transition_state(),
            left_out=self.left_out,
            recrossing_time=self.crossing.recrossing_time(),
        )

    def warnings(self) -> list[str]:
        missing = [f"no {name} rate: {reason}" for name, reason in self.left_out.items()]
        return super().warnings() + missing + self.crossing.warnings()

    @property
    def steps(self) -> int:
        return sum(part.steps for part in self.parts)

    @property
    def floats_per_trajectory(self) -> int:
        return max(part.floats_per_trajectory for part in self.parts)
