"""Spectral densities J(ω), with the reorganization energy Λ = (4/π) ∫ J/ω dω."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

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


@dataclass(frozen=True, eq=False)
class Ohmic(Bath):
    """J(ω) = (π/2) ξ ωc (ω/ωc)^s exp(−ω/ωc), with Λ = 2 ξ ωc Γ(s)."""

    omega_c: float
    exponent: float

    def density(self, omega: Array) -> Array:
        x = omega / self.omega_c
        scale = np.pi / 4 * self.reorganization_energy / math.gamma(self.exponent)
        return scale * x**self.exponent * np.exp(-x)

    def share_below(self, omega: Array) -> Array:
        from scipy.special import gammainc

        return gammainc(self.exponent, omega / self.omega_c)


@dataclass(frozen=True, eq=False)
class Tabulated(Bath):
    """J/ω is linear between the nodes, of which the first is at ω = 0, and zero beyond them."""

    nodes: Array
    weights: Array
    """The share of Λ per unit frequency at each node."""

    @classmethod
    def of(cls, omega: Array, density: Array, modes: int) -> "Tabulated":
        """Return the bath with the given J at rising frequencies above zero."""
        ratio = 4 / np.pi * density / omega
        at_zero = ratio[0] - omega[0] * (ratio[1] - ratio[0]) / (omega[1] - omega[0])
        nodes, ratio = np.append(0, omega), np.append(np.clip(at_zero, 0, 2 * ratio[0]), ratio)
        total = float(np.trapezoid(ratio, nodes))
        return cls(total, modes, nodes, ratio / total)

    def density(self, omega: Array) -> Array:
        weight = np.interp(omega, self.nodes, self.weights, right=0)
        return np.pi / 4 * self.reorganization_energy * omega * weight

    @cached_property
    def _shares(self) -> Array:
        areas = np.diff(self.nodes) * (self.weights[1:] + self.weights[:-1]) / 2
        return np.append(0, np.cumsum(areas))

    def share_below(self, omega: Array) -> Array:
        omega = np.minimum(omega, self.nodes[-1])
        k = np.searchsorted(self.nodes, omega, side="right") - 1
        mean = (self.weights[k] + np.interp(omega, self.nodes, self.weights)) / 2
        return self._shares[k] + (omega - self.nodes[k]) * mean
