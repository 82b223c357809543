"""⟨σ(t)⟩ after a start from a chosen electronic state, with nuclei that have not yet felt it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ellipsim.algebra import Array, Vector
from ellipsim.engine.trajectories import Trajectories
from ellipsim.exact.references import References
from ellipsim.models.base import Sampler
from ellipsim.models.motion import Modes
from ellipsim.starts.phase_space import thermal_nuclei, wigner_nuclei
from ellipsim.tasks.base import Batch, EnergyDrift
from ellipsim.tasks.correlation.sampling import SpinTask


def _uncoupled(field: Vector) -> float:
    return 0.0


@dataclass(frozen=True)
class Relaxation(SpinTask):
    """⟨σ_j(t)⟩ as sums [group, time, j = 0..3], from the state (1 + bloch·σ̂)/2.

    The nuclei start in equilibrium on V0: classically, or in the modes' Wigner function.
    """

    bloch: Vector
    wigner: bool

    @cached_property
    def thermal_sampler(self) -> Sampler:
        model = self.integrator.model
        return model.sampler(model.log_density(_uncoupled), 1.0)

    def run(self, batch: Batch) -> dict[str, Array]:
        model = self.integrator.model
        if self.wigner:
            nuclei, x = wigner_nuclei(model, batch.rng, batch.size)
        else:
            x = self.thermal_sampler.draw(batch.rng, batch.size)
            nuclei = thermal_nuclei(model, x, batch.rng)
        u, weights = self.integrator.method.relaxation_start(
            model.field(x), self.bloch, batch.rng, batch.size
        )
        trajectories = Trajectories(self.integrator, nuclei, u, batch.rng)
        drift = EnergyDrift(trajectories)
        sums = np.empty((len(batch.counts), self.lags + 1, 4))
        sums[..., 0] = batch.counts[:, None]
        sums[..., 1:] = self.weighted_sums(trajectories, [weights], batch)[:, :, 0]
        return {"sigma": sums, **drift.sums(batch)}

    def references(self) -> References:
        """Zero-point energy heats classical modes, so a Wigner start has no predicted limit."""
        known, model = super().references(), self.integrator.model
        if not (self.wigner and model.modes):
            return known
        heating = wigner_heating(model.modes, model.beta, 2 * float(model.field([0.0]).norm()))
        return replace(known, final_mean=None, wigner_heating=heating)


def wigner_heating(modes: Modes, beta: float, gap: float) -> float:
    """Return the energy over kT of a quantum mode at the gap, or the nearest in the bulk of Λ."""
    bulk = np.quantile(
        modes.frequencies, [0.5, 0.9], weights=modes.compliances, method="inverted_cdf"
    )
    half = beta * np.clip(gap, *bulk) / 2
    return float(half / np.tanh(half))
