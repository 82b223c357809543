"""What every task provides: a pure function from a batch's random numbers to its sums."""

import contextlib
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ellipsim.algebra import Array
from ellipsim.engine.mode_maps import LONGEST_BLOCK
from ellipsim.engine.step import Integrator
from ellipsim.engine.trajectories import StepCallback, Trajectories
from ellipsim.errors import SettingError
from ellipsim.exact.references import References, model_references
from ellipsim.models.base import Model, Sampler
from ellipsim.notation import Notation

CHUNK = 32
"""Frames that are collected before they are added to the sums."""


@dataclass(frozen=True)
class Batch:
    """Some trajectories, split into consecutive groups whose sums are kept apart."""

    rng: np.random.Generator
    counts: Array
    on_steps: StepCallback

    @property
    def size(self) -> int:
        """Return the number of trajectories."""
        return int(self.counts.sum())

    @cached_property
    def groups(self) -> list[slice]:
        """Return the trajectories of each group."""
        ends = np.cumsum(self.counts).tolist()
        return [slice(end - n, end) for end, n in zip(ends, self.counts.tolist(), strict=True)]

    def sum(self, values: Array) -> Array:
        """Return the sum over the last axis in each group, with the groups first."""
        return np.array([values[..., group].sum(axis=-1) for group in self.groups])

    def products(self, left: Array, right: Array) -> Array:
        """Return Σ left[a, n] right[b, n] over the trajectories n of each group: [group, a, b]."""
        if not np.ptp(self.counts):  # one call then does for all
            left, right = (part.reshape(len(part), len(self.counts), -1) for part in (left, right))
            return left.swapaxes(0, 1) @ right.transpose(1, 2, 0)
        return np.array([left[:, group] @ right[:, group].T for group in self.groups])


@dataclass(frozen=True)
class Task(ABC):
    """A quantity to estimate at the times 0, interval, ..., lags × interval."""

    integrator: Integrator
    interval: float
    lags: int

    @abstractmethod
    def run(self, batch: Batch) -> dict[str, Array]:
        """Return named sums over the trajectories of each group, with the groups first."""

    def prepare(self) -> None:
        """Build the samplers, so that a failure comes before the run and workers need not."""
        _ = self.thermal_sampler

    def references(self) -> References:
        """Return what is known without trajectories, to be stored beside the estimates."""
        known, method = model_references(self.integrator.model), self.integrator.method
        return replace(known, mapping=method.parameters, final_mean=self._final_mean)

    @cached_property
    def _final_mean(self) -> list[float] | None:
        """Return the ⟨σ⟩ to which the method relaxes, if it has an equilibrium that is known."""
        model, method = self.integrator.model, self.integrator.method
        with contextlib.suppress(SettingError):
            if model.has_quadrature:
                return method.final_mean(
                    model.grid(1.0 if method.stationary else method.max_spin)
                ).tolist()
        return None

    def warnings(self) -> list[str]:
        """Return what the user should know before relying on the result."""
        if self.integrator.model.has_quadrature and self._final_mean is None:
            return [
                "method.kind: this method has no equilibrium here, so trajectories may run away"
            ]
        model = self.integrator.model
        return recurrence_warnings(model.faithful_time, self.lags * self.interval, model.notation)

    @property
    def model(self) -> Model:
        return self.integrator.model

    @property
    def backend(self) -> str:
        return self.integrator.backend

    @property
    def widest_batch(self) -> int:
        """Wide enough to hide the cost of a call, and narrow enough for a step to stay in cache."""
        return 2048

    @property
    def floats_per_group(self) -> int:
        """Return about how many numbers its sums hold for each group."""
        return 16 * self.lags

    @property
    def steps(self) -> int:
        """Return the number of time steps that one trajectory takes in all."""
        return self.lags * self.stride

    @property
    def stride(self) -> int:
        """Return the number of time steps between outputs."""
        return round(self.interval / self.integrator.dt)

    @property
    def floats_per_trajectory(self) -> int:
        """Return how many numbers are held at once for each trajectory of a batch."""
        modes = self.integrator.model.modes
        return (
            8 * CHUNK
            + 200
            + 80 * len(self.integrator.model.motions)
            + (8 * len(modes.frequencies) + 2 * LONGEST_BLOCK if modes else 0)
        )

    @cached_property
    def thermal_sampler(self) -> Sampler:
        """Return the sampler of the positions from which the method starts in equilibrium."""
        model, method = self.integrator.model, self.integrator.method
        return model.sampler(model.log_density(method.log_weight), method.max_spin)


class EnergyDrift:
    """The change of each trajectory's energy, which is conserved if the model has no noise."""

    def __init__(self, trajectories: Trajectories) -> None:
        self._trajectories = trajectories
        self._start = None if trajectories.integrator.model.noises else trajectories.energy()

    def sums(self, batch: Batch) -> dict[str, Array]:
        """Return the sums of the change of energy since the start, in kT, and of its square."""
        if self._start is None:
            return {}
        change = self._trajectories.integrator.model.beta * (
            self._trajectories.energy() - self._start
        )
        return energy_sums(change, batch)


def energy_sums(change: Array, batch: Batch) -> dict[str, Array]:
    return {"energy_change": batch.sum(np.array([change, change**2]))}


def recurrence_warnings(faithful_time: float, t_max: float, notation: Notation) -> list[str]:
    if faithful_time >= 0.99 * t_max:
        return []
    return [
        "bath.modes: the modes stand for the continuum only until t ≈ "
        f"{notation.time(faithful_time)}, "
        "and recur before task.t_max. Use more modes"
    ]
