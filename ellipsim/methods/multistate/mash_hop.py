"""A hop of multi-state MASH from the state a to b, located within the step.

Interpolating |c̃_a|² − |c̃_b|² tells when it happened. It is solved for the energies and velocities
of that moment, and what it would have changed since then is added as an impulse and a displacement.
Without those, the chatter of a Debye bath's fast modes leaves the populations too even.
"""

from typing import Any

import numpy as np

from ellipsim.algebra import TINY, Array, Real
from ellipsim.engine.adiabatic import turned
from ellipsim.engine.hop import hop_kick, is_positive, select, velocity_at_hop
from ellipsim.engine.lanes import lanes, tan

TYPES = 2 * "f8[:, :, ::1], " + 3 * "f8[:, ::1], " + 2 * "f8[::1], " + "f8[:, :, ::1], f8"
"""Of the arguments of ``attempt_hops``."""


def attempt_hops(
    frame: Array,
    pair: Array,
    last_weights: Array,
    last_velocity: Array,
    velocity: Array,
    inverse_masses: Array,
    bends: Array,
    kicks: Array,
    dt: float,
) -> None:
    """Fill ``kicks`` with the impulses and the displacements times mass, and update ``pair[0]``.

    The last axis of each array counts the hops. ``frame`` has the rows E, U, Re c̃ and Im c̃ at the
    end of the step. ``pair`` [(a, b), state] is 1 at each of the two states. ``last_weights`` and
    ``last_velocity`` are |c̃|² and ẏ just after the last kick, and ``velocity`` is ẏ now.
    """
    size, count = velocity.shape
    energies, states, real, imaginary = frame[0], frame[1:], frame[size + 1], frame[size + 2]
    lead_now, lead_before = np.zeros(count), np.zeros(count)  # of b over a, and of a over b
    vectors, levels = np.zeros((2, size, count)), np.zeros((2, count))  # U and E of a and of b
    for k in range(size):
        for n in lanes(count):
            sign = pair[1, k, n] - pair[0, k, n]
            lead_now[n] += sign * (real[k, n] ** 2 + imaginary[k, n] ** 2)
            lead_before[n] -= sign * last_weights[k, n]
        for side in range(2):
            for n in lanes(count):
                levels[side, n] += pair[side, k, n] * energies[k, n]
            for site in lanes(size):
                for n in lanes(count):
                    vectors[side, site, n] += pair[side, k, n] * states[site, k, n]
    ago = dt * lead_now / (lead_now + np.abs(lead_before))
    c = _at_middle_of_step(energies, real, imaginary, dt)
    normal = _hop_direction(energies, states, c, pair, vectors, levels)

    approach, inverse_mass, gap_speed = np.zeros(count), np.zeros(count), np.zeros(count)
    for site in range(size):
        for n in lanes(count):
            now, was = velocity[site, n], last_velocity[site, n]
            free = velocity_at_hop(now, was, ago[n] / dt, ago[n], dt, bends[site])
            then = free - inverse_masses[site] * vectors[0, site, n] ** 2 * (dt / 2 - ago[n])
            approach[n] += normal[site, n] * then
            inverse_mass[n] += inverse_masses[site] * normal[site, n] ** 2
            gap_speed[n] += _gap_slope(vectors, site, n) * (now + free) / 2

    strength, hopped = np.empty(count), np.empty(count)
    for n in lanes(count):
        jump = levels[1, n] - levels[0, n] - ago[n] * gap_speed[n]
        # Otherwise it is only on its way back from a frustrated hop.
        is_new = np.maximum(is_positive(lead_before[n]), is_positive(-approach[n]))
        strength[n], hopped[n] = hop_kick(approach[n], inverse_mass[n], jump, is_new)
    for k in range(size):
        for n in lanes(count):
            kick = strength[n] * normal[k, n]
            # Since the hop, b's force has acted in place of a's.
            force_correction = hopped[n] * _gap_slope(vectors, k, n) * (ago[n] + dt / 2)
            kicks[0, k, n] = kick * (1 - bends[k] * ago[n] ** 2) - force_correction
            kicks[1, k, n] = kick * ago[n]
            pair[0, k, n] = select(hopped[n], pair[1, k, n], pair[0, k, n])


def _gap_slope(vectors: Array, site: int, n: Any) -> Real:
    """Return ∂(E_b − E_a)/∂y of a site."""
    return vectors[1, site, n] ** 2 - vectors[0, site, n] ** 2


def _at_middle_of_step(energies: Array, real: Array, imaginary: Array, dt: float) -> Array:
    """Return c̃ as [(Re, Im), state, hop], turned back by dt/2."""
    size, count = real.shape
    c = np.empty((2, size, count))
    for k in range(size):
        for n in lanes(count):
            tangent = tan(dt / 4 * energies[k, n])
            cosine, sine = (1 - tangent**2) / (1 + tangent**2), 2 * tangent / (1 + tangent**2)
            c[0, k, n], c[1, k, n] = turned(real[k, n], imaginary[k, n], cosine, sine)
    return c


def _hop_direction(
    energies: Array, states: Array, c: Array, pair: Array, vectors: Array, levels: Array
) -> Array:
    """Return s_n = Σ_k U_na U_nk Re(c̃_k* c̃_a)/(E_a − E_k), minus the same with b for a."""
    size, count = energies.shape
    own, normal, factor = np.zeros((2, 2, count)), np.zeros((size, count)), np.empty(count)
    for k in range(size):
        for side in range(2):
            for n in lanes(count):
                own[side, 0, n] += pair[side, k, n] * c[0, k, n]
                own[side, 1, n] += pair[side, k, n] * c[1, k, n]
    for k in range(size):
        for side in range(2):
            for n in lanes(count):
                gap = levels[side, n] - energies[k, n]
                overlap = own[side, 0, n] * c[0, k, n] + own[side, 1, n] * c[1, k, n]
                factor[n] = (1 - 2 * side) * overlap * gap / (gap * gap + TINY**2)
            for site in lanes(size):
                for n in lanes(count):
                    normal[site, n] += vectors[side, site, n] * states[site, k, n] * factor[n]
    return normal
