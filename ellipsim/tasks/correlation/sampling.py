"""The thermal correlation functions K_ij(t) of the Pauli operators, for i, j = 0..3."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ellipsim.algebra import Array, Real, Vector
from ellipsim.engine.trajectories import Trajectories
from ellipsim.starts.phase_space import thermal_nuclei
from ellipsim.tasks.base import CHUNK, Batch, EnergyDrift, Task
from ellipsim.tasks.correlation.memory import Memory
from ellipsim.tasks.correlation.time_average import time_average


@dataclass(frozen=True)
class SpinTask(Task):
    """A task that records σ(t)."""

    def observer(self, x: list[Real], field: Vector, u: Vector) -> list[Real]:
        """Return the components of each part of σ."""
        return [value for part in self.integrator.method.measure(field, u) for value in part]

    def weighted_sums(
        self, trajectories: Trajectories, weights: list[list[Real]], batch: Batch
    ) -> Array:
        """Return the sums of weights[i][part] × σ_j[part](t), as [group, time, i, j = 1..3]."""
        start = np.array([[np.broadcast_to(w, batch.size) for w in row] for row in weights])
        chunks = []
        for frames in trajectories.frames(
            self.observer, self.stride, self.lags + 1, CHUNK, batch.on_steps
        ):
            sigma = frames.reshape(len(frames), -1, 3, batch.size)
            total = sum(
                batch.products(start[:, part], sigma[:, part].reshape(-1, batch.size))
                for part in range(sigma.shape[1])
            )
            chunks.append(np.reshape(total, (-1, len(start), len(frames), 3)).swapaxes(1, 2))
        return np.concatenate(chunks, axis=1)


@dataclass(frozen=True)
class Correlation(SpinTask):
    """K_ij(t) as sums [group, time, i, j], over ``origins`` time origins one interval apart."""

    origins: int = 1
    memory: Memory | None = None
    """If given, the sums ``memory`` for the master equation are recorded too."""

    def _start(self, rng: np.random.Generator, count: int) -> Trajectories:
        model = self.integrator.model
        x = self.thermal_sampler.draw(rng, count)
        u = self.integrator.method.draw_spin(model.field(x), rng, count)
        return Trajectories(self.integrator, thermal_nuclei(model, x, rng), u, rng)

    def run(self, batch: Batch) -> dict[str, Array]:
        trajectories = self._start(batch.rng, batch.size)
        drift = EnergyDrift(trajectories)
        if self.origins > 1:
            sums = time_average(
                trajectories, self.observer, self.stride, self.lags, self.origins, batch
            )
        else:
            sums = self._from_start(trajectories, batch)
        sums[:, :, 0, 0] = batch.counts[:, None]
        totals = {"K": sums, **drift.sums(batch)}
        if self.memory:
            totals["memory"] = self.memory.sums(partial(self._start, batch.rng), batch, self.steps)
        return totals

    def _from_start(self, trajectories: Trajectories, batch: Batch) -> Array:
        field = self.integrator.model.field(trajectories.positions())
        mean, weights = self.integrator.method.thermal_weights(field, trajectories.spins())
        sums = np.empty((len(batch.counts), self.lags + 1, 4, 4))
        sums[:, :, 1:, 0] = batch.sum(mean.stacked())[:, None]
        sums[..., 1:] = self.weighted_sums(trajectories, weights, batch)
        return sums

    @property
    def steps(self) -> int:
        return (self.origins - 1 + self.lags) * self.stride

    @property
    def floats_per_trajectory(self) -> int:
        blocks = (self.origins > 1) * 10 * _held_frames(self.lags)
        blocks += 8 * _held_frames(self.memory.lags) if self.memory else 0
        return super().floats_per_trajectory + blocks


def _held_frames(lags: int) -> int:
    """Return about how many frames the time average holds, by a rule that must never change."""
    least = max(lags, 64)
    return min(odd * 2 ** (-(-least // odd) - 1).bit_length() for odd in (1, 3, 5, 25))
