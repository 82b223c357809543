"""Sharp modes as part of the system, for the curves of two states.

An undamped mode would make a hierarchy deep and unstable. Its oscillator levels, about the middle
of the two wells, join the electronic states instead.
"""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ellipsim.algebra import PAULI
from ellipsim.exact.heom.system import OpenSystem
from ellipsim.models.motion import Modes

_THERMAL_HEIGHT, _SPARE_QUANTA = 4, 2
"""The first guess reaches so many kT and quanta above what the reaction sets free."""


@dataclass(frozen=True)
class Vibrations:
    """Modes that add σ̂3 Σ c x to the Hamiltonian."""

    modes: Modes

    def first_quanta(self, system: OpenSystem) -> int:
        """Return a guess at the quanta of the stiffest mode that are needed."""
        energy = system.bandwidth + 2 * self.modes.compliances.sum() + _THERMAL_HEIGHT / system.beta
        return math.ceil(energy / self.modes.frequencies.max()) + _SPARE_QUANTA

    def added_to(self, system: OpenSystem, quanta: int) -> OpenSystem:
        """Return the system with all levels up to the energy of so many of the largest quanta."""
        omega, ceiling = self.modes.frequencies, (quanta + 1e-9) * self.modes.frequencies.max()
        numbers = np.array(list(product(*(range(int(ceiling / w) + 1) for w in omega))))
        numbers = numbers[numbers @ omega <= ceiling]
        energies, steps = numbers @ omega, numbers[:, None] - numbers
        is_next = (abs(steps).sum(axis=2) == 1)[..., None] & (steps == 1)
        raising = is_next * np.sqrt(numbers[:, None] / (2 * omega)) @ self.modes.couplings
        unit, weights = np.eye(len(numbers)), np.exp(-system.beta * energies)
        hamiltonian = np.kron(system.hamiltonian, unit) + np.kron(np.eye(2), np.diag(energies))
        return replace(
            system,
            hamiltonian=hamiltonian + np.kron(PAULI[3].real, raising + raising.T),
            couplings=tuple((np.kron(operator, unit), own) for operator, own in system.couplings),
            level_populations=tuple(weights / weights.sum()),
        )
