"""What is asked of a hierarchy: a relaxation, a dipole's correlation, K(t), or a rate."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ellipsim.algebra import PAULI, Array
from ellipsim.exact.adiabaticity import adiabaticity
from ellipsim.exact.golden_rule import quick_golden_rule
from ellipsim.exact.heom.hierarchy import Cost, Heartbeat, Hierarchy
from ellipsim.exact.heom.resolvent import Unstable
from ellipsim.exact.heom.system import OpenSystem
from ellipsim.starts.spin_boson import SpinBosonEnsemble

LEAST_SHARE = 0.6
"""Of the decay. If no one mode carries this much, there is no rate."""

LARGEST_REVIVAL = 0.2
"""Of the decay. If the population swings back by more, the motion is coherent."""

SHARE_SCALE, ROUGH_SCALE = 30.0, 1000.0
"""How much less precisely than a rate the share is converged, with a rate and without one.

The effective rate is converged like the first.
"""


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
class DipoleCorrelation:
    """C(t)/C(0) as [time, (real, imaginary)], times a ``damping`` that hides its late errors."""

    dipoles: Array
    times: Array
    damping: Array

    depth_factor: ClassVar[float] = 0.6

    def compute(self, hierarchy: Hierarchy, heartbeat: Heartbeat) -> Array:
        unit = self.dipoles / np.linalg.norm(self.dipoles)
        return self.damping[:, None] * hierarchy.dipole_correlation(unit, self.times, heartbeat)

    def cost(self, hierarchy: Hierarchy) -> Cost:
        return hierarchy.curve_cost(self.times[-1], self.dipoles.shape[1])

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


@dataclass(frozen=True, eq=False)
class Decay:
    """The mode that carries most of the decay from some ``populations``.

    The array is ln(k_f + k_b), the scaled share, and 1 if there is a rate, or else −1 if the decay
    oscillates and 0 if not. Where there is no rate, only a rough share need converge. Last is the
    scaled logarithm of the effective rate, unless the decay oscillates.
    """

    populations: Array
    adiabaticity: float = 0.0
    """Of the model; see ``exact.adiabaticity``."""
    weak_coupling: float = 0.0
    weak_rate: float | None = None
    """The golden rule's k_f + k_b at that coupling, which is so weak that the rule is exact."""

    depth_factor: ClassVar[float] = 1.0

    @classmethod
    def of(cls, ensemble: SpinBosonEnsemble, tolerance: float) -> "Decay":
        """Return the decay of a model, with the golden rule to check each truncation against."""
        state = np.eye(2)[int(ensemble.model.epsilon < 0)]
        if not (rule := quick_golden_rule(ensemble)) or rule.relative_error > tolerance:
            return cls(state)
        strength = adiabaticity(ensemble, rule).value
        scale = min(1.0, 0.1 * tolerance / strength)
        return cls(
            state,
            strength,
            ensemble.model.delta * scale**0.5,
            scale * (rule.forward + rule.backward),
        )

    def compute(self, hierarchy: Hierarchy, heartbeat: Heartbeat) -> Array:
        modes = hierarchy.slow_modes(self.populations, heartbeat)
        (rate, share), effective = modes.dominant(), math.log(modes.effective_rate()) / SHARE_SCALE
        if rate <= 0 and share > LEAST_SHARE:
            raise Unstable
        if LEAST_SHARE < share < 1 / LEAST_SHARE:
            late = modes.at(np.array([0, 1, 2]) / rate)[1:, 0]
            if np.allclose(late, share * np.exp([-1, -2]), atol=0.1):  # no other mode cancels it
                return np.array([math.log(rate), share / SHARE_SCALE, 1.0, effective])
        speeds = abs(modes.rates[abs(modes.amplitudes[:, 0]) > 0.05])
        decay = modes.at(np.linspace(0, 20 / speeds.min(), 2000))[:, 0]
        revival = (decay - np.minimum.accumulate(decay)).max()
        if revival > LARGEST_REVIVAL:
            return np.array([0.0, share / ROUGH_SCALE, -1.0, 0.0])
        return np.array([0.0, share / ROUGH_SCALE, 0.0, effective])

    def cost(self, hierarchy: Hierarchy) -> Cost:
        return hierarchy.solving_cost(8)

    def rounding(self, hierarchy: Hierarchy) -> float:
        return hierarchy.rounding(_barrier(hierarchy.system))

    def independent_error(self, hierarchy: Hierarchy, heartbeat: Heartbeat) -> float:
        if not self.weak_rate:
            return 0.0
        system = hierarchy.system
        weak = system.hamiltonian * np.eye(2) + self.weak_coupling * PAULI[1].real
        weakly_coupled = Hierarchy(
            replace(system, hamiltonian=weak), hierarchy.cutoffs, hierarchy.tolerance
        )
        try:
            rate, _ = weakly_coupled.slow_modes(self.populations, heartbeat).dominant()
        except Unstable:
            return math.inf
        # The weaker the coupling, the more the same truncation matters.
        return abs(rate / self.weak_rate - 1) / (1 + min(self.adiabaticity, 4))


def _barrier(system: OpenSystem) -> float:
    """Return Marcus's barrier for the downhill reaction, as a fraction of Λ and at most 1/4."""
    driving_force = np.ptp(system.hamiltonian.diagonal()) if len(system.hamiltonian) == 2 else 0.0
    return min(1.0, (1 - driving_force / system.reorganization_energy) ** 2) / 4
