"""The short-time correlations of σ3 and its flux, from which the master equation is built."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ellipsim.algebra import Array, Real, Vector
from ellipsim.engine.step import Integrator
from ellipsim.engine.trajectories import Trajectories
from ellipsim.tasks.base import Batch
from ellipsim.tasks.time_average import TimeAverage, block_length

MOST_LAGS = 4096

_SHARE = 0.25
"""The part of a long trajectory that is recorded finely. More would slow the run too much."""


@dataclass(frozen=True)
class MemoryGrid:
    """The times 0, 1, …, ``lags`` × ``stride`` steps, where ``stride`` divides that of the task."""

    stride: int
    lags: int


def default_stride(integrator: Integrator, stride: int) -> int:
    """Return the longest divisor of ``stride`` that resolves the precession and the nuclei."""
    scales = integrator.model.scales(integrator.method.max_spin)
    longest = int(min(0.75 / scales.field, 0.3 / (scales.frequency or 1e-30)) / integrator.dt)
    return max(n for n in range(1, max(min(longest, stride), 1) + 1) if stride % n == 0)


def default_time(integrator: Integrator, positions: Array) -> float:
    """Return a time in which the nuclei relax and coherence is lost, from thermal positions."""
    model = integrator.model
    slow, spread = model.scales(1.0).slow_time, float(np.std(model.field(positions).norm()))
    return max(8 * slow, 3 / (spread + 1e-30), 3 / (spread**2 * slow + 1e-30))


class MemoryRecorder:
    """Records the first part of a batch finely, and passes on the frames that the task wants."""

    def __init__(self, grid: MemoryGrid, trajectories: Trajectories, batch: Batch) -> None:
        self._grid, self._trajectories, self._batch = grid, trajectories, batch
        self.sums = np.empty(0)
        """⟨a(0) b(t)⟩ as [group, lag, a, b], for a, b = 1, σ3, B."""

    def _observer(self, x: list[Real], field: Vector, u: Vector) -> list[Real]:
        (sigma,) = self._trajectories.integrator.method.measure(field, u)
        return [*sigma, 2 * field.cross(sigma).z]

    def frames(self, stride: int, count: int, chunk: int) -> Iterator[Array]:
        """Yield σ as ``Trajectories.frames`` does, in chunks that may be of any length."""
        grid, batch, every = self._grid, self._batch, stride // self._grid.stride
        wanted = max(_SHARE * (count - 1) * every, 1.5 * grid.lags)
        outputs = min(count - 1, int(np.ceil(wanted / every)))
        fine, block = outputs * every + 1, block_length(grid.lags)
        average = TimeAverage(grid.lags, fine - grid.lags, batch.groups, components=2)
        take = self._trajectories.frames
        for k, frames in enumerate(take(self._observer, grid.stride, fine, block, batch.on_steps)):
            average.add(frames[:, 2:])
            yield frames[-k * block % every :: every, :3]
        self.sums = average.sums()
        rest = take(self._observer, stride, count - outputs, chunk, batch.on_steps)
        for k, frames in enumerate(rest):
            yield frames[k == 0 :, :3]
