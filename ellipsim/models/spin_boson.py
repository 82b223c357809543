"""The spin-boson model, H = (Δ, 0, ε + y), in its one collective coordinate y = Σ c_α x_α."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ellipsim.algebra import AXES, Array, Real, Vector
from ellipsim.errors import SettingError
from ellipsim.models.base import Fixed, LogWeight, Model, Oscillation, Sampler, Scales, Seam
from ellipsim.models.baths import Bath
from ellipsim.models.motion import Modes, Overdamped
from ellipsim.starts.gap_profile import GapProfile
from ellipsim.starts.grid import LogDensity
from ellipsim.starts.profile import Profile, normalized_profile
from ellipsim.starts.sampling.rejection import GridSampler
from ellipsim.two_level import populations


class SpinBoson(Model):
    """A two-level system coupled linearly to a sum of harmonic baths."""

    names = ("y",)

    def __init__(self, beta: float, delta: float, epsilon: float, baths: Sequence[Bath]) -> None:
        self.beta, self.delta, self.epsilon = beta, delta, epsilon
        self.baths = [bath for bath in baths if bath.reorganization_energy > 0]
        self.reorganization_energy = sum(bath.reorganization_energy for bath in self.baths)
        continua = [bath for bath in self.baths if not bath.modes]
        self.motions = tuple(motion for bath in continua for motion in bath.continuum(beta))
        if discrete := [bath.discrete for bath in self.baths if bath.modes]:
            least = 0.02 * self.reorganization_energy  # a weaker bath's recurrence does no harm
            times = [
                bath.faithful_time for bath in self.baths if bath.reorganization_energy > least
            ]
            self.faithful_time = min(times, default=self.faithful_time)
            self.modes = Modes(
                np.concatenate([modes.frequencies for modes in discrete]),
                np.concatenate([modes.couplings for modes in discrete]),
            )

    @property
    def width(self) -> float:
        """Return the thermal spread of y in the free bath, √(Λ/2β)."""
        return float(np.sqrt(self.reorganization_energy / (2 * self.beta)))

    def field(self, x: Sequence[Real] | Array) -> Vector:
        return Vector(self.delta, 0.0, self.epsilon + x[0])

    def potential(self, x: Sequence[Real] | Array) -> Real:
        return x[0] * x[0] / self.reorganization_energy if self.baths else 0.0

    def slopes(self, x: Sequence[Real] | Array) -> list[tuple[Real, Vector]]:
        return [(0.0, AXES[2])]

    def axes(self, max_spin: float) -> list[Array]:
        """Every weight is a mixture of Gaussians of the free width, displaced by up to Λσ/2.

        The margin is wide enough for the highest crossing that an umbrella may reach.
        """
        if not self.baths:
            return [np.zeros(1)]
        edge = max_spin * self.reorganization_energy / 2 + 24 * self.width
        return [np.linspace(-edge, edge, 2 * int(16 * edge / self.width) + 1)]

    def axes_for(self, log_density: LogDensity) -> list[Array]:
        return [self.gap_profile.h - self.epsilon]

    @cached_property
    def gap_profile(self) -> GapProfile:
        margin = 10 * self.width + 10 * np.hypot(1 / self.beta, self.delta)
        half = self.reorganization_energy / 2
        low, high = min(self.epsilon - half, 0) - margin, max(self.epsilon + half, 0) + margin
        steps = np.clip(20 * (high - low) / min(self.width, 1 / self.beta), 2000, 200_000)
        h = np.linspace(low, high, int(steps))
        crossing = np.array([[-self.epsilon]])
        return GapProfile(self.beta, h, self.potential([h - self.epsilon]), crossing)

    def position_text(self, value: float) -> str:
        return self.notation.energy(value)

    def sampler(self, log_density: LogDensity, max_spin: float) -> Sampler:
        return GridSampler(log_density, self.axes(max_spin)) if self.baths else Fixed(0.0)

    def profile(self, log_weight: LogWeight, max_spin: float, coordinate: int) -> Profile:
        if not self.baths:
            raise SettingError("bath: a rate needs a bath whose reorganization energy is not zero")
        (coarse,) = self.axes(max_spin)
        y = np.linspace(coarse[0], coarse[-1], min(32 * len(coarse), 200_000) + 1)
        log_p = self.log_density(log_weight)(y[None])
        return normalized_profile(y, log_p, *populations(self.beta, self.field([y])))

    def seam(self, coordinate: int, profile: Profile) -> Seam:
        return Seam(0.0 - self.epsilon, float(np.hypot(1 / self.beta, self.delta)))

    def oscillation(self) -> Oscillation:
        """Return the strongest revival of the free bath's ⟨y(0) y(t)⟩, once it has first fallen."""
        t = np.linspace(0, 25 * self.scales(1.0).slow_time, 400)
        memory = sum(
            np.cos(np.outer(t, modes.frequencies)) @ modes.compliances
            for modes in (bath.discretized(1600) for bath in self.baths)
        ) / np.array(self.reorganization_energy / 2)
        fallen = np.argmax((memory < 0.5)[:-1] & (np.diff(memory) > 0))
        peak = fallen + memory[fallen:].argmax()
        if not fallen or memory[peak] < 0.1:  # which is within the graininess of these modes
            return Oscillation(0.0, np.inf)
        return Oscillation(float(t[peak]), float(-2 * np.log(memory[peak])))

    def scales(self, max_spin: float) -> Scales:
        bias = abs(self.epsilon) + max_spin * self.reorganization_energy / 2 + 3 * self.width
        medians = [bath.median for bath in self.baths]
        rates = [*(bath.pace for bath in self.baths), 0.0]
        for motion in self.motions:
            if isinstance(motion, Overdamped):
                rates.append(motion.rate * self.beta * motion.compliance)
            else:
                rates.append(np.sqrt(self.beta * motion.inverse_mass))
        if self.modes:  # the fastest few only shake y, however large their velocities
            slow = self.modes.frequencies <= np.quantile(self.modes.frequencies, 0.9)
            rates.append(np.sqrt(self.beta * np.sum(self.modes.couplings[slow] ** 2)))
        return Scales(float(np.hypot(self.delta, bias)), max(rates), 1 / min(medians, default=1.0))
