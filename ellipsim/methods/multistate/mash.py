"""Multi-state MASH (Runeson and Manolopoulos, 2023).

The nuclei move on the *active* adiabatic state a, whose amplitude c̃_a is the largest. When that
passes to b, the sites' momenta get a kick along the gradient of |c̃_a|² − |c̃_b|² that conserves the
energy. If none can, their component along it is reversed. ``mash_hop`` has those equations.
"""

import numpy as np

from ellipsim.algebra import TINY, Array
from ellipsim.engine.adiabatic import (
    eigenstates,
    first_frame,
    frame_parts,
    jacobi_sweep,
    shift_sites,
    turned,
)
from ellipsim.engine.backends import looped
from ellipsim.engine.lanes import TILE, lanes, tan
from ellipsim.engine.numpy_backend import aligned_zeros
from ellipsim.engine.sites import Electrons, SiteSystem
from ellipsim.methods.multistate import mash_hop
from ellipsim.methods.multistate.base import MultistateMethod, uniform_states

_LEAST_LEAD = 1e-12
"""By how much another |c̃|² must exceed the active one, so that rounding makes no hop."""


class MultistateMash(MultistateMethod):
    kind, label, colour = "multistate-mash", "multi-state MASH", "#56B4E9"
    limitation = "has no thermal correlation functions"
    hops = needs_momenta = True

    def alpha(self, size: int) -> float:
        """Return (N − 1)/(1/2 + … + 1/N), with which the populations end as the thermal ones."""
        return (size - 1) / sum(1 / n for n in range(2, size + 1))

    def draw(self, initial: Array, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        """Draw c uniformly, with its largest amplitude on ``initial`` in a basis that has it."""
        c, each = uniform_states(rng, len(initial), count), np.arange(count)
        first, largest = int(abs(initial).argmax()), abs(c).argmax(axis=0)
        c[first], c[largest, each] = c[largest, each], c[first].copy()
        # A Householder reflection then takes that basis vector to ``initial``.
        normal = initial * np.exp(-1j * np.angle(initial[first])) + np.eye(len(initial))[first]
        mirrored = c - np.outer(normal, normal.conj() @ c) / normal[first].real
        return mirrored, np.ones(count)

    def electrons(self, system: SiteSystem, c: Array, y: Array) -> Electrons:
        return _Hopping(system, c, y)


def _advance(
    frames: Array,
    active: Array,
    weights: Array,
    leads: Array,
    y: Array,
    last_y: Array,
    impulses: Array,
    scratch: Array,
    dt: float,
) -> None:
    """Follow the site energies from ``last_y`` to ``y``, and evolve c̃ for dt.

    ``active`` is 1 at the active state. This fills in the ``weights`` |c̃|² of all states, the
    ``leads`` of the largest weight over the active one, and the ``impulses`` on the sites.
    The first four arrays have tiles as their first axis, and the next three as their second.
    """
    size, width = active.shape[1:]
    for tile in range(len(frames)):
        changes = vector = scratch[2:]  # the second is U_na of the active state a
        for site in lanes(size):
            for n in lanes(width):
                changes[site, n] = y[site, tile, n] - last_y[site, tile, n]
                last_y[site, tile, n] = y[site, tile, n]
        shift_sites(frames[tile], changes, scratch[0])
        jacobi_sweep(frames[tile], scratch[0], scratch[1], TINY)
        matrix, states, real, imaginary = frame_parts(frames[tile])
        is_active, weight, lead, largest = active[tile], weights[tile], leads[tile], scratch[0]
        vector[:], lead[:], largest[:] = 0.0, 0.0, 0.0
        for p in range(size):
            for n in lanes(width):
                a, b, tangent = real[p, n], imaginary[p, n], tan(dt / 2 * matrix[p, p, n])
                square, scale = a * a + b * b, 2 / (1 + tangent * tangent)
                largest[n] = np.maximum(largest[n], square)
                lead[n] -= is_active[p, n] * square
                weight[p, n] = square
                real[p, n], imaginary[p, n] = turned(a, b, scale - 1, -scale * tangent)
            for site in lanes(size):
                for n in lanes(width):
                    vector[site, n] += is_active[p, n] * states[site, p, n]
        for n in lanes(width):
            lead[n] += largest[n]
        for site in lanes(size):
            for n in lanes(width):
                impulses[site, tile, n] = -dt * vector[site, n] ** 2  # ∂E_a/∂y_n = U_na²


_ADVANCE_TYPES = (
    f"f8[:, :, :, ::1], {2 * 'f8[:, :, ::1], '}f8[:, ::1], {3 * 'f8[:, :, ::1], '}f8[:, ::1], f8"
)


class _Hopping:
    """Its arrays are [tile, ..., lane], with tiles that stay in the cache of compiled code.

    The frames are the adiabatic states that ``engine.adiabatic`` follows.
    """

    def __init__(self, system: SiteSystem, c: Array, y: Array) -> None:
        self._system = system
        size, width = self._size, self._width = y.shape
        self._lanes = width if system.backend == "numpy" else TILE if size < 24 else TILE // 2
        frame, self._unit = first_frame(system.hamiltonian, y, c), np.eye(size)
        _, _, real, imaginary = frame_parts(frame)
        self._frames, self._y = self._tiled(frame), self._by_tile(y.copy())
        self._active = self._tiled(self._unit[:, np.hypot(real, imaginary).argmax(axis=0)])
        # With an endless lead before the start, a hop in the first step is not dated back.
        self._weights, self._last_weights = self._tiled(0 * y), self._tiled(0 * y)
        self._weights[:] = self._active / TINY
        self._leads, self._scratch = self._tiled(0 * y[0]), aligned_zeros(2 + size, self._lanes)
        self._kicks, self._last_kicks = aligned_zeros(2, 2, size, width)
        self._last_velocity = aligned_zeros(size, width)
        places = self._lanes * np.arange(len(frame) * size).reshape(-1, size, 1)
        self._places = np.vstack([places.diagonal().reshape(1, size, 1), places[size:]])
        """Where a tile has the energies, U and c̃ of its first trajectory."""
        self._advance = looped(system.backend, _advance, _ADVANCE_TYPES)
        self._attempt_hops = looped(system.backend, mash_hop.attempt_hops, mash_hop.TYPES)

    def _by_tile(self, values: Array) -> Array:
        """Return a view of values[row, trajectory] as [row, tile, lane]."""
        return values.reshape(len(values), -1, self._lanes)

    def _tiled(self, values: Array) -> Array:
        tiles = aligned_zeros(self._width // self._lanes, *values.shape[:-1], self._lanes)
        rows = values.reshape(-1, self._width)
        tiles.reshape(len(tiles), -1, self._lanes)[:] = self._by_tile(rows).swapaxes(0, 1)
        return tiles

    def step(self, y: Array, velocity: Array) -> Array:
        self._weights, self._last_weights = self._last_weights, self._weights
        self._kicks, self._last_kicks = self._last_kicks, self._kicks
        impulses, shifts = self._kicks
        states = self._frames, self._active, self._weights, self._leads
        sites = self._by_tile(y), self._y, self._by_tile(impulses)
        self._advance(*states, *sites, self._scratch, self._system.dt)
        shifts[:] = 0
        if len(overtaken := np.flatnonzero(self._leads > _LEAST_LEAD)):
            self._hop(overtaken, velocity)
        self._last_velocity[:] = velocity
        return self._kicks

    def _hop(self, which: Array, velocity: Array) -> None:
        """Add the hops of these trajectories to their kicks."""
        system, (tile, lane) = self._system, np.divmod(which, self._lanes)
        frame = self._frames.take(self._places + (tile * self._frames[0].size + lane))
        own = self._places[1] - self._places[1, 0] + (tile * self._active[0].size + lane)
        pair, kicks = np.empty((2, 2, self._size, len(which)))
        pair[0] = self._active.take(own)
        pair[1] = self._unit.take(self._weights.take(own).argmax(axis=0), axis=1)
        last_velocity = self._last_velocity.take(which, 1)
        last_velocity += system.inverse_masses[:, None] * self._last_kicks[0].take(which, 1)
        past = self._last_weights.take(own), last_velocity
        nuclei = system.inverse_masses, system.bends
        self._attempt_hops(frame, pair, *past, velocity.take(which, 1), *nuclei, kicks, system.dt)
        self._kicks[..., which] += kicks
        self._active.put(own, pair[0])

    def amplitudes(self) -> Array:
        _, states, *parts = frame_parts(np.moveaxis(self._frames, 0, 2))
        real, imaginary = (np.einsum("nktl,ktl->ntl", states, part) for part in parts)
        return (real + 1j * imaginary).reshape(self._size, self._width)

    def energy(self, y: Array) -> Array:
        _, followed, _, _ = frame_parts(np.moveaxis(self._frames, 0, 2))
        own = np.einsum("nktl,tkl->tln", followed, self._active)
        energies, states = eigenstates(self._system.hamiltonian, y)
        overlaps = np.einsum("tn,tnk->tk", own.reshape(self._width, -1), states)
        return np.take_along_axis(energies, abs(overlaps).argmax(axis=1)[:, None], 1)[:, 0]
