"""The thermal correlation functions K_ij(t) of the Pauli operators, for i, j = 0..3."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ellipsim.algebra import Array
from ellipsim.engine.batch import Batch
from ellipsim.engine.trajectories import Trajectories
from ellipsim.starts.phase_space import thermal_nuclei
from ellipsim.tasks.correlation.memory import Memory
from ellipsim.tasks.correlation.time_average import time_average
from ellipsim.tasks.sampling import EnergyDrift, SpinSampling


@dataclass(frozen=True)
class CorrelationSampling(SpinSampling):
    """K_ij(t) as sums [group, time, i, j], over ``origins`` time origins one interval apart."""

    origins: int = 1
    memory: Memory | None = None
    """If given, the sums ``memory`` for the master equation are recorded too."""

    def _start(self, rng: np.random.Generator, count: int) -> Trajectories:
        ensemble = self.dynamics.ensemble
        x = self.dynamics.thermal_sampler.draw(rng, count)
        u = self.dynamics.method.draw_spin(ensemble.model.field(x), rng, count)
        return self.dynamics.trajectories(thermal_nuclei(ensemble, x, rng), u, rng)

    def run(self, batch: Batch) -> dict[str, Array]:
        trajectories = self._start(batch.rng, batch.size)
        drift = EnergyDrift(trajectories, self.dynamics)
        if self.origins > 1:
            sums = time_average(
                trajectories,
                self.dynamics.spin_observer,
                self.stride,
                self.lags,
                self.origins,
                batch,
            )
        else:
            sums = self._from_start(trajectories, batch)
        sums[:, :, 0, 0] = batch.counts[:, None]
        totals = {"K": sums, **drift.sums(batch)}
        if self.memory:
            totals["memory"] = self.memory.sums(partial(self._start, batch.rng), batch, self.steps)
        return totals

    def _from_start(self, trajectories: Trajectories, batch: Batch) -> Array:
        field = self.dynamics.model.field(trajectories.positions())
        mean, weights = self.dynamics.method.thermal_weights(field, trajectories.spins())
        chunks = self.dynamics.spin_sums(trajectories, weights, self.stride, self.lags, batch)
        sums = np.empty((len(batch.counts), self.lags + 1, 4, 4))
        sums[:, :, 1:, 0] = batch.sum(mean.stacked())[:, None]
        sums[..., 1:] = np.concatenate(list(chunks), axis=1)
        return sums

    def prepare(self) -> None:
        _ = self.dynamics.thermal_sampler

    @property
    def has_control_variates(self) -> bool:
        return self.dynamics.method.stationary and self.dynamics.ensemble.has_quadrature

    @property
    def steps(self) -> int:
        return (self.origins - 1 + self.lags) * self.stride

    @property
    def floats_per_trajectory(self) -> int:
        blocks = 10 * _held_frames(self.lags) if self.origins > 1 else 0
        blocks += 8 * _held_frames(self.memory.lags) if self.memory else 0
        return super().floats_per_trajectory + blocks


def _held_frames(lags: int) -> int:
    """Return about how many frames the time average holds, by a rule that must never change."""
    least = max(lags, 64)
    return min(odd * 2 ** (-(-least // odd) - 1).bit_length() for odd in (1, 3, 5, 25))
