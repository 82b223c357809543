"""The trajectories of the rate task: the chosen estimators, run side by side."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ellipsim.algebra import Array
from ellipsim.engine.batch import Batch
from ellipsim.exact.rates import classical_golden_rule
from ellipsim.exact.references import References
from ellipsim.starts.gap_umbrella import GapUmbrella
from ellipsim.tasks.rate.crossing import Crossing, recrossing_time
from ellipsim.tasks.rate.nuclear_flux import NuclearFlux
from ellipsim.tasks.rate.spin_flux import SpinFlux
from ellipsim.tasks.rate.state_flux import StateFlux
from ellipsim.tasks.sampling import SpinSampling

ESTIMATORS = ("state", "electronic", "side", "nuclear")


@dataclass(frozen=True)
class RateSampling(SpinSampling):
    """The fluxes of the chosen estimators, and the populations by which they are divided."""

    estimators: tuple[str, ...]
    left_out: dict[str, str]
    """The estimators that do not apply, and why."""
    crossing: Crossing | None
    """For all but the state rate, which has the ``gap_umbrella``."""
    gap_umbrella: GapUmbrella | None

    @cached_property
    def parts(self) -> list[SpinSampling]:
        """Return the ensembles to run: the electronic and side rates share one."""
        common, parts = (self.dynamics, self.interval, self.lags), list[SpinSampling]()
        if self.crossing and "nuclear" in self.estimators:
            parts.append(NuclearFlux(*common, self.crossing))
        if self.crossing and {"electronic", "side"} & set(self.estimators):
            parts.append(SpinFlux(*common, self.crossing))
        if self.gap_umbrella:
            parts.append(StateFlux(*common, self.gap_umbrella))
        return parts

    def run(self, batch: Batch) -> dict[str, Array]:
        sums = self.crossing.equilibrium(batch) if self.crossing else {}
        for part in self.parts:
            sums |= part.run(batch)
        if "nuclear" in sums:  # independent of the density on the surface, so this has no bias
            sums["nuclear"] *= (sums["surface"] / np.maximum(batch.counts, 1))[:, None]
        return sums

    def prepare(self) -> None:
        if self.crossing:
            _ = self.crossing.umbrella_sampler, self.crossing.surface_sampler
        if self.gap_umbrella:
            _ = self.gap_umbrella.sampler

    def references(self) -> References:
        ensemble = self.dynamics.ensemble
        known = replace(
            super().references(),
            left_out=self.left_out,
            transition_state=self.crossing.transition_state() if self.crossing else None,
            recrossing_time=recrossing_time(ensemble, self.crossing),
        )
        if ensemble.has_quadrature:
            return known
        rate, error = classical_golden_rule(self.gap_umbrella or GapUmbrella.natural(ensemble))
        return replace(known, marcus=rate, marcus_error=error)

    def warnings(self) -> list[str]:
        missing = [f"no {name} rate: {reason}" for name, reason in self.left_out.items()]
        missing = [] if self.gap_umbrella else missing  # the state rate needs none of the others
        return super().warnings() + missing + (self.crossing.warnings() if self.crossing else [])

    @property
    def steps(self) -> int:
        return sum(part.steps for part in self.parts)

    @property
    def floats_per_trajectory(self) -> int:
        return max(part.floats_per_trajectory for part in self.parts)
