"""The thermal correlation functions K_ij(t) of the Pauli operators, for i, j = 0..3."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ellipsim.algebra import Array, Real, Vector
from ellipsim.engine.trajectories import Trajectories
from ellipsim.models.sampling.phase_space import thermal_nuclei
from ellipsim.tasks.base import CHUNK, Batch, EnergyDrift, Task
from ellipsim.tasks.memory import MemoryGrid, MemoryRecorder
from ellipsim.tasks.time_average import TimeAverage, block_length, in_blocks


@dataclass(frozen=True)
class SpinTask(Task):
    """A task that records σ(t)."""

    def observer(self, x: list[Real], field: Vector, u: Vector) -> list[Real]:
        """Return the components of each part of σ."""
        return [value for part in self.integrator.method.measure(field, u) for value in part]

    def frames(
        self, trajectories: Trajectories, batch: Batch, count: int, chunk: int = CHUNK
    ) -> Iterator[Array]:
        """Yield σ at ``count`` output times, as chunks [frame, component, trajectory]."""
        return trajectories.frames(self.observer, self.stride, count, chunk, batch.on_steps)

    def weighted_sums(
        self, series: Iterator[Array], weights: list[list[Real]], batch: Batch
    ) -> Array:
        """Return the sums of weights[i][part] × σ_j[part](t), as [group, time, i, j = 1..3]."""
        start = np.array([[np.broadcast_to(w, batch.size) for w in row] for row in weights])
        chunks = []
        for frames in series:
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
    memory: MemoryGrid | None = None
    """If given, the sums ``memory`` for the master equation are recorded too."""

    def run(self, batch: Batch) -> dict[str, Array]:
        model, method = self.integrator.model, self.integrator.method
        x = self.thermal_sampler.draw(batch.rng, batch.size)
        field = model.field(x)
        u = method.draw_spin(field, batch.rng, batch.size)
        trajectories = Trajectories(
            self.integrator, thermal_nuclei(model, x, batch.rng), u, batch.rng
        )
        drift = EnergyDrift(trajectories)
        count = self.origins + self.lags
        chunk = block_length(self.lags) if self.origins > 1 else CHUNK
        if recorder := self.memory and MemoryRecorder(self.memory, trajectories, batch):
            series = in_blocks(recorder.frames(self.stride, count, CHUNK), chunk)
        else:
            series = self.frames(trajectories, batch, count, chunk)
        if self.origins > 1:
            average = TimeAverage(self.lags, self.origins, batch.groups)
            for frames in series:
                average.add(frames)
            sums = average.sums()
        else:
            mean, weights = method.thermal_weights(field, u)
            sums = np.empty((len(batch.counts), self.lags + 1, 4, 4))
            sums[:, :, 1:, 0] = batch.sum(mean.stacked())[:, None]
            sums[..., 1:] = self.weighted_sums(series, weights, batch)
        sums[:, :, 0, 0] = batch.counts[:, None]
        return {"K": sums, **drift.sums(batch)} | ({"memory": recorder.sums} if recorder else {})

    @property
    def steps(self) -> int:
        return (self.origins - 1 + self.lags) * self.stride

    @property
    def floats_per_trajectory(self) -> int:
        blocks = (self.origins > 1) * 10 * block_length(self.lags)
        blocks += 8 * block_length(self.memory.lags) if self.memory else 0
        return super().floats_per_trajectory + blocks
