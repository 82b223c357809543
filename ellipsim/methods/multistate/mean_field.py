"""The dynamics in a mean field, for N states. It needs no diagonalization.

The ρ that is measured also drives the nuclei. A step turns c by h for dt/2, by the phases y for dt,
and by h again.
"""

from functools import partial
from typing import Any

import numpy as np

from ellipsim.algebra import Array
from ellipsim.engine.backends import kernel
from ellipsim.engine.numpy_backend import aligned_zeros
from ellipsim.engine.sites import Electrons, SiteSystem
from ellipsim.methods.multistate.base import MultistateMethod


def _dephase(c: Any, y: Any, impulse: Any, *, dt: float, alpha: float, floor: float) -> None:
    """Multiply c = (Re, Im) by exp(−iy dt), and give the impulse −ρ_nn dt."""
    (real, imaginary), tangent = c, np.tan((dt / 2) * y[0])
    scale = 2 / (1 + tangent * tangent)
    cosine, sine = scale - 1, scale * tangent
    impulse[0] = -dt * alpha * (real * real + imaginary * imaginary) - dt * floor
    c[:] = [cosine * real + sine * imaginary, cosine * imaginary - sine * real]


class MeanFieldMethod(MultistateMethod):
    def electrons(self, system: SiteSystem, c: Array) -> Electrons:
        return _MeanField(system, c, self.alpha(len(c)))


class _MeanField:
    """Between steps c is held half a turn by h behind, so that adjacent half turns merge."""

    def __init__(self, system: SiteSystem, c: Array, alpha: float) -> None:
        self._hamiltonian, self._alpha, dt, size = system.hamiltonian, alpha, system.dt, len(c)
        levels, states = np.linalg.eigh(system.hamiltonian)
        self._half = states * np.exp(-0.5j * dt * levels) @ states.T
        turn, behind = self._half @ self._half, self._half.conj() @ c
        self._turn = np.block([[turn.real, -turn.imag], [turn.imag, turn.real]])
        self._c, self._spare = (aligned_zeros(2 * size, c.shape[1]) for _ in range(2))
        self._c[:] = np.vstack([behind.real, behind.imag])
        self._y, self._impulses = system.y.reshape(1, -1), aligned_zeros(1, *c.shape)
        dephase = partial(_dephase, dt=dt, alpha=alpha, floor=(1 - alpha) / size)
        self._dephase = kernel(system.backend, dephase, [2, 1, 1], c.size)

    def step(self) -> Array:
        self._c, self._spare = np.matmul(self._turn, self._c, out=self._spare), self._c
        self._dephase(self._c.reshape(2, -1), self._y, self._impulses.reshape(1, -1))
        return self._impulses

    def amplitudes(self) -> Array:
        real, imaginary = np.split(self._c, 2)
        return self._half @ (real + 1j * imaginary)

    def energy(self, y: Array) -> Array:
        c = self.amplitudes()
        mean = (c.conj() * (self._hamiltonian @ c + y * c)).real.sum(axis=0)
        return self._alpha * mean + (1 - self._alpha) * y.mean(axis=0)
