"""Spectral densities J(ω), with the reorganization energy Λ = (4/π) ∫ J/ω dω."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ellipsim.algebra import Array
from ellipsim.models.motion import DampedOscillator, Modes, Motion, Overdamped


@dataclass(frozen=True, eq=False)
class Bath(ABC):
    """A spectral density, to be run as ``modes`` discrete modes, or if None as the continuum."""

    reorganization_energy: float
    modes: int | None

    @abstractmethod
    def density(self, omega: Array) -> Array:
        """Return J(ω)."""

    @abstractmethod
    def share_below(self, omega: Array) -> Array:
        """Return the fraction of Λ that lies below the frequency ω."""

    def continuum(self, beta: float) -> Motion:
        """Return the Markovian motion of y that has exactly this spectral density."""
        raise NotImplementedError

    def quantiles(self, shares: Array) -> Array:
        """Return the frequencies below which the given fractions of Λ lie, by bisection in ln ω."""
        low, high = np.full_like(shares, -100.0), np.full_like(shares, 100.0)
        for _ in range(62):
            middle = (low + high) / 2
            below = self.share_below(np.exp(middle)) < shares
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return np.exp(high)

    def discretized(self, count: int) -> Modes:
        """Return modes that have equal shares of Λ, each at the median of its share."""
        frequencies = self.quantiles((np.arange(count) + 0.5) / count)
        return Modes(frequencies, frequencies * np.sqrt(self.reorganization_energy / (2 * count)))


@dataclass(frozen=True, eq=False)
class Debye(Bath):
    """J(ω) = (Λ/2) ω ωc / (ω² + ωc²)."""

    omega_c: float

    def density(self, omega: Array) -> Array:
        return self.reorganization_energy / 2 * omega * self.omega_c / (omega**2 + self.omega_c**2)

    def share_below(self, omega: Array) -> Array:
        return 2 / np.pi * np.arctan(omega / self.omega_c)

    def continuum(self, beta: float) -> Motion:
        return Overdamped(beta, 0, self.reorganization_energy / 2, 0.0, self.omega_c)


@dataclass(frozen=True, eq=False)
class Brownian(Bath):
    """J(ω) = (Λ/2) γ Ω² ω / ((ω² − Ω²)² + γ²ω²)."""

    omega: float
    gamma: float

    def density(self, omega: Array) -> Array:
        resonance = (omega**2 - self.omega**2) ** 2 + (self.gamma * omega) ** 2
        return self.reorganization_energy / 2 * self.gamma * self.omega**2 * omega / resonance

    def share_below(self, omega: Array) -> Array:
        phase = np.arctan2(self.gamma * omega, self.omega**2 - omega**2)
        # Imaginary if overdamped, where the hyperbolic function turns into a circular one.
        split = np.sqrt(complex(4 * self.omega**2 - self.gamma**2)) or 1e-8 * self.omega
        rest = self.gamma * np.arctanh(split * omega / (self.omega**2 + omega**2)) / split
        return (phase + rest.real) / np.pi

    def continuum(self, beta: float) -> Motion:
        compliance = self.reorganization_energy / 2
        return DampedOscillator(beta, 0, compliance, self.omega**2 * compliance, self.gamma)
