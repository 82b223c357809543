"""The nuclear flux-side correlation function, from paths that start on the dividing surface."""

from dataclasses import dataclass

import numpy as np

from ellipsim.algebra import Array, Real, Vector
from ellipsim.engine.batch import CHUNK, Batch
from ellipsim.starts.phase_space import set_velocity, thermal_nuclei
from ellipsim.tasks.rate.crossing import Crossing
from ellipsim.tasks.rate.equator import EquatorBias
from ellipsim.tasks.sampling import EnergyDrift, SpinSampling


@dataclass(frozen=True)
class NuclearFlux(SpinSampling):
    """⟨ẏ δ(y − y‡) θ(y_t − y‡)⟩/p(y‡). Each path is run both ways, to pair +ẏ with −ẏ."""

    crossing: Crossing

    def run(self, batch: Batch) -> dict[str, Array]:
        ensemble, crossing = self.dynamics.ensemble, self.crossing
        x = crossing.surface_sampler.draw(batch.rng, batch.size)
        nuclei = thermal_nuclei(ensemble, x, batch.rng)
        flux_weighted = crossing.towards_product * batch.rng.rayleigh(crossing.speed, batch.size)
        set_velocity(ensemble, nuclei, crossing.coordinate, flux_weighted)
        u, weight = self._draw_spins(ensemble.model.field(x), batch)
        future = self.dynamics.trajectories(nuclei, u, batch.rng)
        past = self.dynamics.trajectories(nuclei, u, batch.rng, backwards=True)
        drift = EnergyDrift(future, self.dynamics)
        legs = [
            trajectories.frames(self._observer, self.stride, self.lags + 1, CHUNK, batch.on_steps)
            for trajectories in (future, past)
        ]
        chunks = [
            batch.sum(weight * (_reactive(earlier, later) - _reactive(later, earlier)))
            for later, earlier in zip(*legs, strict=True)
        ]
        transmitted = np.concatenate(chunks, axis=1)
        transmitted[:, 0] = batch.counts  # the limit t → 0⁺, which is the transition-state rate
        return {"nuclear": crossing.one_way_speed * transmitted, **drift.sums(batch)}

    def _draw_spins(self, field: Vector, batch: Batch) -> tuple[Vector, Real]:
        """Return u, and the weight that makes it a sample of the stationary ensemble."""
        u = self.dynamics.method.draw_stationary_spin(field, batch.rng, batch.size)
        if not self.dynamics.method.hops:
            return u, 1.0
        bias = EquatorBias.for_model(self.dynamics.ensemble)
        u = bias.draw(batch.rng, field, np.where(field.dot(u) < 0, -1.0, 1.0))
        return u, 1 / bias.ratio(u.z)

    def _observer(self, x: list[Real], field: Vector, u: Vector) -> list[Real]:
        crossing = self.crossing
        beyond = crossing.towards_product * (x[crossing.coordinate] - crossing.surface)
        return [beyond, self.dynamics.method.population_weight(field, u)]

    @property
    def steps(self) -> int:
        return 2 * super().steps

    @property
    def floats_per_trajectory(self) -> int:
        return 2 * super().floats_per_trajectory


def _reactive(start: Array, end: Array) -> Array:
    """Return the weight of the paths that start among the reactants and end among the products."""
    return start[:, 1] * ((start[:, 0] <= 0) & (end[:, 0] > 0))
