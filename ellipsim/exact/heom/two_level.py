"""The spin-boson model as an open system, and the three things that its tasks ask of it."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ellipsim.algebra import Array
from ellipsim.exact.adiabaticity import adiabaticity
from ellipsim.exact.golden_rule import quick_golden_rule
from ellipsim.exact.heom.hierarchy import Cost, Heartbeat, Hierarchy
from ellipsim.exact.heom.resolvent import Unstable
from ellipsim.exact.heom.system import Environment, OpenSystem
from ellipsim.models.spin_boson import SpinBoson

PAULI = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])

LEAST_SHARE = 0.6
"""Of the decay. If no one mode carries this much, there is no rate."""

SHARE_SCALE, ROUGH_SCALE = 30.0, 1000.0
"""How much less precisely than a rate the share is converged, with a rate and without one."""


def open_system(model: SpinBoson, t_max: float, equilibrium: bool) -> OpenSystem:
    """Return the model for times up to ``t_max``. In equilibrium the bath's whole memory counts."""
    slowest = min(float(bath.quantiles(np.array([0.001]))[0]) for bath in model.baths)
    horizon = max(t_max, 3 / slowest, 10 * model.beta) if equilibrium else t_max
    environment = Environment(tuple(model.baths), model.beta, horizon)
    hamiltonian = model.delta * PAULI[1].real + model.epsilon * PAULI[3].real
    return OpenSystem(hamiltonian, ((PAULI[3].real, environment),))


@dataclass(frozen=True)
class Relaxation:
    """Tr[A ρ(t)] as [time, observable], from a density matrix and the uncoupled baths."""

    density: Array
    observables: Array
    times: Array

    depth_factor: ClassVar[float] = 0.6

    def compute(self, hierarchy: Hierarchy, heartbeat: Heartbeat) -> Array:
        return hierarchy.relaxation(self.density, self.observables, self.times, heartbeat)

    def cost(self, hierarchy: Hierarchy) -> Cost:
        return hierarchy.curve_cost(self.times[-1], 1)

    def rounding(self, hierarchy: Hierarchy) -> float:
        return hierarchy.rounding(0.0)

    def independent_error(self, hierarchy: Hierarchy, heartbeat: Heartbeat) -> float:
        return 0.0


@dataclass(frozen=True)
class Correlation:
    """K[time, i, j] of the Pauli operators."""

    times: Array

    depth_factor: ClassVar[float] = 0.6

    def compute(self, hierarchy: Hierarchy, heartbeat: Heartbeat) -> Array:
        return hierarchy.correlation(PAULI, self.times, heartbeat)

    def cost(self, hierarchy: Hierarchy) -> Cost:
        return hierarchy.solving_cost(4) + hierarchy.curve_cost(self.times[-1], 3)

    def rounding(self, hierarchy: Hierarchy) -> float:
        return 10 * hierarchy.rounding(_barrier(hierarchy.system))

    def independent_error(self, hierarchy: Hierarchy, heartbeat: Heartbeat) -> float:
        return 0.0


@dataclass(frozen=True)
class Decay:
    """The mode that carries most of the decay from the upper ``state``.

    The array is ln(k_f + k_b), the scaled share, and 1 if there is a rate, or else −1 if the decay
    oscillates and 0 if not. Where there is no rate, only a rough share need converge.
    """

    state: int
    adiabaticity: float = 0.0
    """Of the model; see ``exact.adiabaticity``."""
    weak_coupling: float = 0.0
    weak_rate: float | None = None
    """The golden rule's k_f + k_b at that coupling, which is so weak that the rule is exact."""

    depth_factor: ClassVar[float] = 1.0

    @classmethod
    def of(cls, model: SpinBoson, tolerance: float) -> "Decay":
        """Return the decay of a model, with the golden rule to check each truncation against."""
        state = int(model.epsilon < 0)
        if not (rule := quick_golden_rule(model)) or rule.relative_error > tolerance:
            return cls(state)
        strength = adiabaticity(model, rule).value
        scale = min(1.0, 0.1 * tolerance / strength)
        return cls(
            state, strength, model.delta * scale**0.5, scale * (rule.forward + rule.backward)
        )

    def compute(self, hierarchy: Hierarchy, heartbeat: Heartbeat) -> Array:
        modes = hierarchy.slow_modes(self.state, heartbeat)
        rate, share = modes.dominant()
        if rate <= 0 and share > LEAST_SHARE:
            raise Unstable
        if LEAST_SHARE < share < 1 / LEAST_SHARE:
            late = modes.at(np.array([0, 1, 2]) / rate)[1:, 0]
            if np.allclose(late, share * np.exp([-1, -2]), atol=0.1):  # no other mode cancels it
                return np.array([math.log(rate), share / SHARE_SCALE, 1.0])
        speeds = abs(modes.rates[abs(modes.amplitudes[:, 0]) > 0.05])
        decay = modes.at(np.linspace(0, 20 / speeds.min(), 2000))[:, 0]
        revival = (decay - np.minimum.accumulate(decay)).max()
        return np.array([0.0, share / ROUGH_SCALE, -float(revival > 0.2)])

    def cost(self, hierarchy: Hierarchy) -> Cost:
        return hierarchy.solving_cost(8)

    def rounding(self, hierarchy: Hierarchy) -> float:
        return hierarchy.rounding(_barrier(hierarchy.system))

    def independent_error(self, hierarchy: Hierarchy, heartbeat: Heartbeat) -> float:
        if not self.weak_rate:
            return 0.0
        system = hierarchy.system
        weak = system.hamiltonian * np.eye(2) + self.weak_coupling * PAULI[1].real
        twin = Hierarchy(replace(system, hamiltonian=weak), hierarchy.cutoffs, hierarchy.tolerance)
        try:
            rate, _ = twin.slow_modes(self.state, heartbeat).dominant()
        except Unstable:
            return math.inf
        # The weaker the coupling, the more the same truncation matters.
        return abs(rate / self.weak_rate - 1) / (1 + min(self.adiabaticity, 4))


def _barrier(system: OpenSystem) -> float:
    """Return Marcus's barrier for the downhill reaction, as a fraction of Λ and at most 1/4."""
    driving_force = 2 * abs(system.hamiltonian[0, 0])
    return min(1.0, (1 - driving_force / system.reorganization_energy) ** 2) / 4
