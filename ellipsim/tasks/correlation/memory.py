"""The short-time correlations of σ3 and its flux, from which the master equation is built."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ellipsim.algebra import Array, Real, Vector
from ellipsim.engine.batch import Batch
from ellipsim.engine.trajectories import Trajectories
from ellipsim.methods.spin.dynamics import SpinDynamics
from ellipsim.tasks.correlation.time_average import time_average

MOST_LAGS = 4096

_SHARE, _FRAME_COST = 0.45, 5
"""The time that this may add to a run, and that of a frame in steps."""


@dataclass(frozen=True)
class Memory:
    """Correlations at 0 to ``lags`` times ``stride`` steps, from trajectories of their own."""

    dynamics: SpinDynamics
    stride: int
    lags: int

    def _observer(self, x: list[Real], field: Vector, u: Vector) -> list[Real]:
        (sigma,) = self.dynamics.method.measure(field, u)
        return [sigma.z, 2 * field.cross(sigma).z]

    def sums(self, start: Callable[[int], Trajectories], batch: Batch, steps: int) -> Array:
        """Return ⟨a(0) b(t)⟩ as [group, lag, a, b] for a, b = 1, σ3, B, beside a run of ``steps``.

        If that run is short, there are fewer of these trajectories, and they count for more.
        """
        affordable = _SHARE * steps / (self.stride + _FRAME_COST)
        frames = max(int(affordable), 2 * self.lags)
        part = (
            1 if frames <= affordable else (affordable / frames) ** 1.7
        )  # a narrow batch is slower
        counts = np.ceil(batch.counts * part).astype(int)
        own, origins = Batch(batch.rng, counts, lambda _: batch.on_steps(0)), frames - self.lags
        sums = time_average(start(own.size), self._observer, self.stride, self.lags, origins, own)
        return sums * (batch.counts / np.maximum(counts, 1))[:, None, None, None]


def default_stride(dynamics: SpinDynamics, positions: Array) -> int:
    """Return the steps between frames that resolve the precession, the nuclei and the coupling."""
    scales = dynamics.ensemble.scales(dynamics.method.max_spin)
    field = dynamics.model.field(positions)
    coupling = math.sqrt(np.mean(field.x**2 + field.y**2))
    fastest = max(scales.field / 0.75, scales.frequency / 0.3, coupling / 0.05, 1e-3 / dynamics.dt)
    return max(1, int(1 / (fastest * dynamics.dt) + 1e-9))


def default_time(dynamics: SpinDynamics, positions: Array) -> float:
    """Return a time in which the nuclei relax and coherence is lost, from thermal positions."""
    ensemble = dynamics.ensemble
    slow, spread = (
        ensemble.scales(1.0).slow_time,
        float(np.std(ensemble.model.field(positions).norm())),
    )
    return max(8 * slow, 3 / (spread + 1e-30), 3 / (spread**2 * slow + 1e-30))
