"""What a set of baths does to one optical line: C(t) = exp(−Φ(t)), and its scales."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ellipsim.algebra import Array
from ellipsim.exact.spectrum import Spectrum
from ellipsim.models.baths import Bath

_TAIL = 5e-4
"""The share of a line that may lie in one-quantum sidebands beyond its ``highest`` frequency."""


@dataclass(frozen=True)
class LineShape:
    """Baths that move the energy of a transition, with ``strength`` times their own Λ."""

    baths: Sequence[Bath]
    beta: float
    strength: float = 1.0

    @property
    def shift(self) -> float:
        """Return the reorganization energy, by which the line's mean lies above its origin."""
        return self.strength * sum(bath.reorganization_energy for bath in self.baths)

    @cached_property
    def _quantum(self) -> list[Bath]:
        return [bath for bath in self.baths if not bath.classical]

    def _classical_exponent(self, times: Array) -> Array:
        frozen = sum(bath.reorganization_energy for bath in self.baths if bath.classical)
        return frozen * (times**2 / self.beta + 1j * times)

    def exponent(self, times: Array) -> Array:
        """Return Φ at rising times that begin with 0."""
        total = self._classical_exponent(times)
        if self._quantum:
            total += Spectrum(self._quantum, times[1], times[-1]).line_shape(self.beta, times)
        return self.strength * total

    def lasting_decay(self, times: Array) -> Array:
        """Return the part of Re Φ that no later recurrence undoes, at times above 0."""
        total = self._classical_exponent(times).real
        if self._quantum:
            spectrum = Spectrum(self._quantum, times[0], times[-1])
            total = total + spectrum.dephased(self._quanta(spectrum.omega), times)
        return self.strength * total

    def _quanta(self, omega: Array) -> Array:
        return 1 / (omega * np.tanh(self.beta * omega / 2))

    @cached_property
    def _sidebands(self) -> tuple[Array, Array]:
        """Return falling frequencies, and the mean number of quanta that change hands at each."""
        if not self._quantum:
            return np.ones(1), np.zeros(1)
        spectrum = Spectrum(self._quantum, self.beta, 1 / self.lowest)
        order = np.argsort(-spectrum.omega.ravel())
        omega = spectrum.omega.ravel()[order]
        return omega, self.strength * spectrum.weights.ravel()[order] * self._quanta(omega)

    @property
    def lowest(self) -> float:
        """Return a frequency below which a tenth of a quantum bath lies, or else infinity."""
        return min((float(b.quantiles(np.array([0.1]))[0]) for b in self._quantum), default=np.inf)

    @property
    def highest(self) -> float:
        """Return the frequency of the highest sideband that counts."""
        omega, quanta = self._sidebands
        return float(omega[np.cumsum(quanta) > _TAIL].max(initial=0))

    @property
    def deviation(self) -> float:
        """Return the line's standard deviation, without the tail that would make it infinite."""
        omega, quanta = self._sidebands
        frozen = 2 * self.strength * self._classical_exponent(np.ones(1)).real[0]
        return float(np.sqrt(frozen + (omega**2 * quanta)[omega <= self.highest].sum()))
