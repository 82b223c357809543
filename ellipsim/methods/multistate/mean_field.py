"""Ehrenfest and spin-LSC for N states, which need no diagonalization.

The state is a unit vector c with iċ = V̂c, and ρ = α cc† + (1 − α)/N both is measured and drives the
nuclei. A step turns c by h for dt/2, by the phases y for dt, and by h again.
"""

from abc import ABC, abstractmethod
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ellipsim.algebra import Array
from ellipsim.engine.backends import kernel
from ellipsim.engine.numpy_backend import aligned_zeros


def uniform_states(rng: np.random.Generator, size: int, count: int) -> Array:
    """Draw unit vectors c[site, trajectory] uniformly."""
    c = rng.standard_normal((size, 2 * count)).view(complex)
    return c / np.linalg.norm(c, axis=0)


class Electrons(ABC):
    """The electronic states of a batch, under one method."""

    hops: ClassVar[bool] = False

    @staticmethod
    @abstractmethod
    def alpha(size: int) -> float:
        """Return the α of ρ = α cc† + (1 − α)/N."""

    @classmethod
    @abstractmethod
    def draw(cls, initial: Array, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        """Return c[site, trajectory] and the weights, for a start from the state ``initial``."""

    @abstractmethod
    def __init__(
        self, hamiltonian: Array, c: Array, y: Array, nuclei: Array, dt: float, backend: str
    ) -> None:
        """``nuclei`` [row, site] has the inverse masses of the y, and half the mean ω² in ẏ."""

    @abstractmethod
    def step(self, y: Array, velocity: Array) -> Array:
        """Evolve for dt at these y, and return the kicks [channel, site, trajectory].

        The channels are the impulses and, for a method with hops, the displacements times mass.
        """

    @abstractmethod
    def amplitudes(self) -> Array:
        """Return c[site, trajectory]."""

    @abstractmethod
    def energy(self, y: Array) -> Array:
        """Return the potential that each trajectory's nuclei feel from its state."""


def _dephase(c: Any, y: Any, impulse: Any, *, dt: float, alpha: float, floor: float) -> None:
    """Multiply c = (Re, Im) by exp(−iy dt), and give the impulse −ρ_nn dt."""
    (real, imaginary), tangent = c, np.tan((dt / 2) * y[0])
    scale = 2 / (1 + tangent * tangent)
    cosine, sine = scale - 1, scale * tangent
    impulse[0] = -dt * alpha * (real * real + imaginary * imaginary) - dt * floor
    c[:] = [cosine * real + sine * imaginary, cosine * imaginary - sine * real]


class MeanField(Electrons):
    """Between steps c is held half a turn by h behind, so that adjacent half turns merge."""

    def __init__(
        self, hamiltonian: Array, c: Array, y: Array, nuclei: Array, dt: float, backend: str
    ) -> None:
        self._hamiltonian, size = hamiltonian, len(c)
        levels, states = np.linalg.eigh(hamiltonian)
        self._half = states * np.exp(-0.5j * dt * levels) @ states.T
        turn, behind = self._half @ self._half, self._half.conj() @ c
        self._turn = np.block([[turn.real, -turn.imag], [turn.imag, turn.real]])
        self._c, self._spare = (aligned_zeros(2 * size, c.shape[1]) for _ in range(2))
        self._c[:], self._impulses = (
            np.vstack([behind.real, behind.imag]),
            aligned_zeros(1, *y.shape),
        )
        self._alpha = self.alpha(size)
        dephase = partial(_dephase, dt=dt, alpha=self._alpha, floor=(1 - self._alpha) / size)
        self._dephase = kernel(backend, dephase, [2, 1, 1], y.size)

    def step(self, y: Array, velocity: Array) -> Array:
        self._c, self._spare = np.matmul(self._turn, self._c, out=self._spare), self._c
        self._dephase(self._c.reshape(2, -1), y.reshape(1, -1), self._impulses.reshape(1, -1))
        return self._impulses

    def amplitudes(self) -> Array:
        real, imaginary = np.split(self._c, 2)
        return self._half @ (real + 1j * imaginary)

    def energy(self, y: Array) -> Array:
        c = self.amplitudes()
        mean = (c.conj() * (self._hamiltonian @ c + y * c)).real.sum(axis=0)
        return self._alpha * mean + (1 - self._alpha) * y.mean(axis=0)


class Ehrenfest(MeanField):
    @staticmethod
    def alpha(size: int) -> float:
        return 1.0

    @classmethod
    def draw(cls, initial: Array, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        return np.outer(initial, np.ones(count)), np.ones(count)


class SpinLsc(MeanField):
    """Runeson and Richardson (2020): c is uniform, with the weight N ⟨initial|ρ|initial⟩."""

    @staticmethod
    def alpha(size: int) -> float:
        return float(np.sqrt(size + 1))

    @classmethod
    def draw(cls, initial: Array, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        size = len(initial)
        c = uniform_states(rng, size, count)
        return c, 1 + cls.alpha(size) * (size * abs(initial.conj() @ c) ** 2 - 1)
