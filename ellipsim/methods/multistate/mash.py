"""Multi-state MASH (Runeson and Manolopoulos, 2023).

The nuclei move on the adiabatic state a whose amplitude c̃_a is the largest. When that passes to b,
the sites' momenta get a kick along s, the gradient of |c̃_a|² − |c̃_b|², that conserves the energy.
If none can, their component along s is reversed.
"""

import numpy as np

from ellipsim.algebra import TINY, Array
from ellipsim.engine import adiabatic as jacobi
from ellipsim.engine.backends import looped
from ellipsim.engine.numpy_backend import aligned_zeros
from ellipsim.methods.multistate import mash_hop as hop
from ellipsim.methods.multistate.mean_field import Electrons, uniform_states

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
        self, hamiltonian: Array, c: Array, y: Array, nuclei: Array, dt: float, backend: str
    ) -> None:
        self._hamiltonian, self._nuclei, self._dt = hamiltonian, nuclei, dt
        size, width = self._size, self._width = y.shape
        self._lanes = width if backend == "numpy" else LANES if size < 24 else LANES // 2
        energies, states = _eigenstates(hamiltonian, y)
        adiabatic = np.einsum("tnk,nt->tk", states, c)[:, None]
        rows = [energies[..., None] * np.eye(size), states, adiabatic.real, adiabatic.imag]
        self._frames = self._tiled(np.hstack(rows).transpose(1, 2, 0))
        places = self._lanes * np.arange((2 * size + 2) * size).reshape(-1, size, 1)
        self._places = np.vstack([places.diagonal().reshape(1, size, 1), places[size:]])
        """Of a trajectory's energies, U and c̃ in its tile."""
        self._unit = np.eye(size)
        self._active = self._tiled(self._unit[:, abs(adiabatic[:, 0]).argmax(axis=1)])
        self._moves, self._y = self._tiled(0 * y), self._tiled(y)
        self._out, self._last_out = (self._tiled(np.zeros((2 * size + 1, width))) for _ in "12")
        self._out[:, size + 1 :] = self._active / TINY  # so that a first hop is not dated back
        self._work, self._velocity = aligned_zeros(3, self._lanes), aligned_zeros(size, width)
        self._kicks, self._last_kicks = aligned_zeros(2, 2, size, width)
        self._follow = looped(backend, jacobi.follow, jacobi.ARGUMENTS)
        self._solve_hops = looped(backend, hop.hop, hop.ARGUMENTS)

    def _by_tile(self, values: Array) -> Array:
        """Return a view of values[row, trajectory] as [tile, row, lane]."""
        return values.reshape(len(values), -1, self._lanes).swapaxes(0, 1)

    def _tiled(self, values: Array) -> Array:
        tiles = aligned_zeros(self._width // self._lanes, *values.shape[:-1], self._lanes)
        tiles.reshape(len(tiles), -1, self._lanes)[:] = self._by_tile(
            values.reshape(-1, self._width)
        )
        return tiles

    def step(self, y: Array, velocity: Array) -> Array:
        self._out, self._last_out = self._last_out, self._out
        self._kicks, self._last_kicks = self._last_kicks, self._kicks
        np.subtract(self._by_tile(y), self._y, out=self._moves)
        self._y[:] = self._by_tile(y)
        self._follow(self._frames, self._moves, self._active, self._out, self._work, self._dt)
        np.square(self._out[:, : self._size], out=self._by_tile(self._kicks[0]))
        self._kicks[0] *= -self._dt
        self._kicks[1] = 0
        if len(overtaken := np.flatnonzero(self._out[:, self._size] > 1e-12)):
            self._hop(overtaken, velocity)
        self._velocity[:] = velocity
        return self._kicks

    def _hop(self, which: Array, velocity: Array) -> None:
        """Add the hops of these trajectories to their kicks."""
        size, (tile, lane) = self._size, np.divmod(which, self._lanes)
        frame = self._frames.take(self._places + (tile * self._frames[0].size + lane))
        pair, last, out = np.empty((3, 3, size, len(which)))
        pair[0] = self._active[tile, :, lane].T
        pair[1] = self._unit[self._out[tile, size + 1 :, lane].argmax(axis=1)].T
        last[0], last[2] = self._last_out[tile, size + 1 :, lane].T, velocity.take(which, 1)
        last[1] = self._velocity.take(which, 1)
        last[1] += self._nuclei[0, :, None] * self._last_kicks[0].take(which, 1)
        self._solve_hops(frame, pair[:2], last, self._nuclei, out, self._dt)
        self._kicks[..., which] += out[:2]
        self._active[tile, :, lane] = out[2].T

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
