"""One truncation of the hierarchical equations of motion, assembled by QuTiP."""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ellipsim.algebra import Array
from ellipsim.models.baths import Bath, Brownian, Debye
from ellipsim.models.spin_boson import SpinBoson

PAULI = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])

_READOUT = PAULI.reshape(4, 4)
"""Gives Tr[σ_j ρ] from ρ stacked by columns, as QuTiP stacks it."""


def _qutip() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import qutip.solver.heom
    return qutip


def _environments(bath: Bath, beta: float) -> Iterator[tuple[Any, str]]:
    """Yield QuTiP's environments whose sum is the bath, each with its expansion."""
    qutip, strength = _qutip(), bath.reorganization_energy
    if isinstance(bath, Debye):
        yield qutip.DrudeLorentzEnvironment(1 / beta, strength / 4, bath.omega_c), "pade"
        return
    assert isinstance(bath, Brownian)
    omega, gamma = bath.omega, bath.gamma
    if gamma < 2 * omega * (1 - 1e-5):
        coupling = omega * math.sqrt(strength / 2)
        yield qutip.UnderDampedEnvironment(1 / beta, coupling, gamma, omega), "matsubara"
        return
    # Overdamped, J is the difference of two Debye terms; at critical damping, of two near ones.
    gamma = max(gamma, 2 * omega * (1 + 1e-5))
    fast = gamma / 2 + math.sqrt(gamma**2 / 4 - omega**2)
    slow = omega**2 / fast
    for rate, share in ((slow, fast / (fast - slow)), (fast, slow / (slow - fast))):
        yield qutip.DrudeLorentzEnvironment(1 / beta, share * strength / 4, rate), "pade"


@dataclass(frozen=True)
class Hierarchy:
    """The hierarchy to a ``depth``, with ``poles`` thermal terms and the rest as white noise."""

    model: SpinBoson
    depth: int
    poles: int
    negligible: float
    """A thermal pole is fast and weak, so it gets only the levels that hold more than this."""

    @cached_property
    def _bath(self) -> tuple[Any, float]:
        """Return the exponential expansion of the baths, and the strength of what it leaves out."""
        beta, exponents, rest = self.model.beta, [], 0.0
        for bath in self.model.baths:
            for environment, method in _environments(bath, beta):
                part, delta = environment.approximate(method, Nk=self.poles, compute_delta=True)
                exponents += part.exponents
                rest += np.real(delta)
        return _qutip().ExponentialBosonicEnvironment(exponents=exponents), rest

    @cached_property
    def _terms(self) -> list[tuple[float, complex, int]]:
        """Return the size, the rate and the number of levels of each exponential term."""
        terms = []
        for term in self._bath[0].exponents:
            size, rate = abs(term.ck) + abs(term.ck2 or 0), complex(term.vk)
            levels = self.depth + 1
            if not rate.imag and rate.real * self.model.beta > 6:
                occupation = 4 * size / rate.real**2
                held = np.cumprod(occupation / np.arange(1, levels))
                levels = min(levels, max(2, 1 + int(np.sum(held > self.negligible))))
            terms.append((size, rate, levels))
        return terms

    @property
    def size(self) -> float:
        """Return the number of density matrices."""
        counts = np.ones(1)
        for _, _, levels in self._terms:
            counts = np.convolve(counts, np.ones(levels))[: self.depth + 1]
        return float(counts.sum())

    def work(self, t_max: float) -> float:
        """Return the size times the phase or decay that the fastest element goes through."""
        speeds = [abs(rate) * (n - 1) + 4 * math.sqrt(size * n) for size, rate, n in self._terms]
        splitting = 2 * math.hypot(self.model.delta, self.model.epsilon)
        return self.size * len(speeds) * (sum(speeds) + splitting) * t_max

    @cached_property
    def generator(self) -> Any:
        """Return the sparse generator, rescaled so that all levels are of like size."""
        from scipy import sparse, special

        qutip, (environment, rest) = _qutip(), self._bath
        sigma1, sigma3 = qutip.sigmax(), qutip.sigmaz()
        system = qutip.liouvillian(self.model.delta * sigma1 + self.model.epsilon * sigma3)
        system += qutip.system_terminator(sigma3, rest)
        bath = qutip.solver.heom.BosonicBath.from_environment(environment, sigma3)
        for term, (_, _, levels) in zip(bath.exponents, self._terms, strict=True):
            term.dim = levels
        solver = qutip.solver.heom.HEOMSolver(system, bath, self.depth)
        labels, sizes = np.array(solver.ados.labels), [size for size, _, _ in self._terms]
        scale = np.repeat((special.gammaln(labels + 1) + labels * np.log(sizes)).sum(axis=1) / 2, 4)
        matrix = sparse.coo_array(solver.rhs(0).to("csr").data_as("csr_matrix"))
        matrix.data *= np.exp(scale[matrix.col] - scale[matrix.row])
        return matrix.tocsr()

    def relaxation(self, bloch: Array, times: Array, heartbeat: Callable[[], None]) -> Array:
        """Return ⟨σ_j(t)⟩ as [time, j], from the uncoupled thermal bath."""
        start = np.zeros((self.generator.shape[0], 1), complex)
        start[:4, 0] = np.tensordot([1, *bloch], PAULI, 1).ravel("F") / 2
        return self._propagate(start, times, heartbeat)[:, 0]

    def correlation(self, times: Array, heartbeat: Callable[[], None]) -> Array:
        """Return K_ij(t) = ⟨σi⟩⟨σj⟩ − Tr[σj exp(𝓛t) ∂ρ/∂H_i]/β, for the stationary hierarchy ρ."""
        from scipy import sparse
        from scipy.sparse.linalg import splu

        # Conservation of the trace makes the first equation redundant, so the trace replaces it.
        size = self.generator.shape[0]
        trace = sparse.csr_array(([1.0, 1.0], ([0, 0], [0, 3])), shape=(1, size))
        solve = splu(sparse.vstack([trace, self.generator[1:]], "csc"), "MMD_AT_PLUS_A", 0.1).solve
        stationary = solve(np.eye(size, 1, dtype=complex))
        matrices = stationary.reshape(-1, 2, 2).swapaxes(1, 2)
        commutators = PAULI[1:, None] @ matrices - matrices @ PAULI[1:, None]
        sources = 1j * commutators.swapaxes(2, 3).reshape(3, size).T
        sources[0] = 0
        mean = (_READOUT @ stationary[:4, 0]).real
        k = np.tile(np.outer(mean, mean), (len(times), 1, 1))
        k[:, 1:] -= self._propagate(solve(sources) / self.model.beta, times, heartbeat)
        return k

    def _propagate(self, start: Array, times: Array, heartbeat: Callable[[], None]) -> Array:
        """Return Tr[σ_j ρ(t)] as [time, column of start, j]; NaN if the truncation is unstable."""
        from scipy.integrate import DOP853

        def slope(t: float, state: Array) -> Array:
            return (self.generator @ state.reshape(start.shape)).ravel()

        stepper = DOP853(slope, 0.0, start.ravel(), times[-1], rtol=1e-7, atol=1e-9)
        values, done = np.full((len(times), start.shape[1], 4), np.nan), 0
        while done < len(times) and stepper.status == "running" and abs(stepper.y[:4]).max() < 1e3:
            stepper.step()
            heartbeat()
            if stepper.status != "failed" and times[done] <= stepper.t:
                between = stepper.dense_output()
                while done < len(times) and times[done] <= stepper.t:
                    top = between(times[done]).reshape(start.shape)[:4]
                    values[done], done = (_READOUT @ top).real.T, done + 1
        return values
