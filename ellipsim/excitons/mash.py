"""Multi-state MASH (Runeson and Manolopoulos, 2023).

The nuclei move on the adiabatic state a whose amplitude c̃_a is the largest. When that passes to b,
the sites' momenta get a kick along s, the gradient of |c̃_a|² − |c̃_b|², that conserves the energy.
If none can, their component along s is reversed. Hops fall in the middle of a step's kick.
"""

import numpy as np

from ellipsim.algebra import TINY, Array
from ellipsim.engine.backends import looped
from ellipsim.engine.numpy_backend import aligned_zeros
from ellipsim.excitons import jacobi
from ellipsim.excitons.mean_field import Electrons, uniform_states

LANES = 64
"""A batch is padded to a multiple of this."""


def _eigenstates(hamiltonian: Array, y: Array) -> tuple[Array, Array]:
    """Return E[trajectory, state] and U[trajectory, site, state]."""
    return np.linalg.eigh(hamiltonian + y.T[..., None] * np.eye(len(y)))


class Mash(Electrons):
    """Its arrays are [tile, ..., lane], with tiles that stay in the cache of compiled code."""

    hops = True

    @staticmethod
    def alpha(size: int) -> float:
        return (size - 1) / sum(1 / n for n in range(2, size + 1))

    @classmethod
    def draw(cls, initial: Array, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        """Draw c uniformly, with its largest amplitude on ``initial`` in a basis that has it."""
        c, each = uniform_states(rng, len(initial), count), np.arange(count)
        first, largest = int(abs(initial).argmax()), abs(c).argmax(axis=0)
        c[first], c[largest, each] = c[largest, each], c[first].copy()
        normal = initial * np.exp(-1j * np.angle(initial[first])) + np.eye(len(initial))[first]
        mirrored = c - np.outer(normal, normal.conj() @ c) / normal[first].real
        return mirrored, np.ones(count)

    def __init__(
        self, hamiltonian: Array, c: Array, y: Array, inverse_masses: Array, dt: float, backend: str
    ) -> None:
        self._hamiltonian, self._inverse_masses, self._dt = hamiltonian, inverse_masses, dt
        size, width = self._size, self._width = y.shape
        self._lanes = width if backend == "numpy" else LANES if size < 24 else LANES // 2
        energies, states = _eigenstates(hamiltonian, y)
        adiabatic = np.einsum("tnk,nt->tk", states, c)[:, None]
        rows = [energies[..., None] * np.eye(size), states, adiabatic.real, adiabatic.imag]
        self._frames = self._tiled(np.hstack(rows).transpose(1, 2, 0))
        self._active = self._tiled(np.eye(size)[:, abs(adiabatic[:, 0]).argmax(axis=1)])
        self._moves, self._y = self._tiled(0 * y), self._tiled(y)
        self._out, self._work = (
            self._tiled(np.zeros((size + 1, width))),
            aligned_zeros(3, self._lanes),
        )
        self._impulses = aligned_zeros(size, width)
        self._tiled_impulses = self._by_tile(self._impulses)
        places = self._lanes * np.arange((2 * size + 2) * size).reshape(-1, size)
        self._places = np.vstack([places.diagonal(), places[size:]])
        """Of a trajectory's energies, U and c̃ in its tile."""
        self._follow = looped(backend, jacobi.follow, jacobi.ARGUMENTS)

    def _by_tile(self, values: Array) -> Array:
        """Return a view of values[..., trajectory] as [tile, ..., lane]."""
        return np.moveaxis(values.reshape(*values.shape[:-1], -1, self._lanes), -2, 0)

    def _tiled(self, values: Array) -> Array:
        tiles = aligned_zeros(*self._by_tile(values).shape)
        tiles[:] = self._by_tile(values)
        return tiles

    def step(self, y: Array, velocity: Array) -> Array:
        tiles = y.reshape(self._size, -1, self._lanes).swapaxes(0, 1)
        np.subtract(tiles, self._y, out=self._moves)
        self._y[:] = tiles
        self._follow(self._frames, self._moves, self._active, self._out, self._work, self._dt)
        np.square(self._out[:, :-1], out=self._tiled_impulses)
        self._impulses *= -self._dt
        if len(overtaken := np.flatnonzero(self._out[:, -1] > 1e-12)):
            self._hop(overtaken, velocity[:, overtaken].T)
        return self._impulses

    def _hop(self, which: Array, velocity: Array) -> None:
        """Add the hops of these trajectories to their impulses. Arrays are [trajectory, ...]."""
        dt, (tile, lane) = self._dt, np.divmod(which, self._lanes)
        first, each = tile * self._frames[0].size + lane, np.arange(len(which))
        frames = self._frames.take(first[:, None, None] + self._places)
        energies, states = frames[:, 0], frames[:, 1:-2]
        c = (frames[:, -2] + 1j * frames[:, -1]) * np.exp(0.5j * dt * energies)  # in mid-step
        old, new = self._active[tile, :, lane].argmax(axis=1), abs(c).argmax(axis=1)
        pair = each, np.array([old, new])
        gaps, vectors = energies[pair][..., None] - energies, states[each, :, pair[1]]
        flows = (c.conj() * c[pair][..., None]).real * gaps / (gaps * gaps + TINY**2)
        gradients = vectors * (states @ flows[..., None])[..., 0]
        normal, half_kicks = gradients[0] - gradients[1], -dt / 2 * vectors**2

        approach = (normal * (velocity + self._inverse_masses * half_kicks[0])).sum(axis=1)
        inverse_mass = normal**2 @ self._inverse_masses + TINY
        left = approach**2 - 2 * gaps[1, each, old] * inverse_mass
        leaving = approach < 0  # after a frustrated hop it may be outside, but on its way back
        hopped = leaving & (left > 0)
        departure = np.where(hopped, -np.sqrt(abs(left)), abs(approach))
        extra = ((departure - approach) / inverse_mass)[:, None] * normal
        self._impulses[:, which] += (extra + hopped[:, None] * (half_kicks[1] - half_kicks[0])).T
        self._active[tile, old, lane] = 0
        self._active[tile, np.where(hopped, new, old), lane] = 1

    def amplitudes(self) -> Array:
        frames = self._frames[:, self._size :]
        real, imaginary = (
            np.einsum("tnkl,tkl->ntl", frames[:, :-2], frames[:, k]) for k in (-2, -1)
        )
        return (real + 1j * imaginary).reshape(self._size, self._width)

    def energy(self, y: Array) -> Array:
        own = np.einsum("tnkl,tkl->tln", self._frames[:, self._size : -2], self._active)
        energies, states = _eigenstates(self._hamiltonian, y)
        overlaps = np.einsum("tn,tnk->tk", own.reshape(self._width, -1), states)
        return np.take_along_axis(energies, abs(overlaps).argmax(axis=1)[:, None], 1)[:, 0]
