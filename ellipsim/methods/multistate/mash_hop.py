"""A hop of multi-state MASH from the state a to b, located within the step.

Interpolating |c̃_a|² − |c̃_b|² tells when it happened. It is solved for the energies and velocities
of that moment, and what it would have changed since then is added as an impulse and a displacement.
Without those, the chatter of a Debye bath's fast modes leaves the populations too even.
"""

import numpy as np

from ellipsim.algebra import Array
from ellipsim.engine.lanes import lanes, tan

ARGUMENTS = "f8[:, :, ::1], f8[:, :, ::1], f8[:, :, ::1], f8[:, ::1], f8[:, :, ::1], f8"


def hop(frame: Array, pair: Array, last: Array, nuclei: Array, out: Array, dt: float) -> None:
    """Put the impulses, the displacements times mass, and the new active state into ``out``.

    All have the axes [row, state or site, hop]. ``frame`` holds the energies, U, and Re and Im of c̃
    at the end of the step. ``pair`` is 1 at a and at b. ``last`` holds |c̃|² and ẏ just after the
    last kick, and ẏ now. ``nuclei`` [row, site] has the inverse masses and half the mean ω² in ẏ.
    """
    size, count = frame.shape[1:]
    energies, states, real, imaginary = frame[0], frame[1:], frame[size + 1], frame[size + 2]
    own, sums = np.zeros((2, 3, count)), np.zeros((6, count))  # E, Re c̃ and Im c̃ of a and of b
    now, before, approach, inverse_mass, slope = sums[0], sums[1], sums[2], sums[3], sums[4]
    vectors, normal, c = np.zeros((2, size, count)), np.zeros((size, count)), np.empty_like(pair)
    for k in range(size):
        for n in lanes(count):
            tangent = tan(dt / 4 * energies[k, n])  # back to the middle of the step
            cosine, sine = (1 - tangent**2) / (1 + tangent**2), 2 * tangent / (1 + tangent**2)
            c[0, k, n] = cosine * real[k, n] - sine * imaginary[k, n]
            c[1, k, n] = sine * real[k, n] + cosine * imaginary[k, n]
            now[n] += (pair[1, k, n] - pair[0, k, n]) * (real[k, n] ** 2 + imaginary[k, n] ** 2)
            before[n] += (pair[0, k, n] - pair[1, k, n]) * last[0, k, n]
        for side in range(2):
            for n in lanes(count):
                own[side, 0, n] += pair[side, k, n] * energies[k, n]
                own[side, 1, n] += pair[side, k, n] * c[0, k, n]
                own[side, 2, n] += pair[side, k, n] * c[1, k, n]
            for site in lanes(size):
                for n in lanes(count):
                    vectors[side, site, n] += pair[side, k, n] * states[site, k, n]
    for k in range(size):
        for side in range(2):
            for n in lanes(count):
                gap = own[side, 0, n] - energies[k, n]
                overlap = own[side, 1, n] * c[0, k, n] + own[side, 2, n] * c[1, k, n]
                sums[5, n] = (1 - 2 * side) * overlap * gap / (gap * gap + 1e-200)
            for site in lanes(size):
                for n in lanes(count):
                    normal[site, n] += vectors[side, site, n] * states[site, k, n] * sums[5, n]
    ago = dt * now / (now + np.abs(before))
    for site in range(size):
        for n in lanes(count):
            was, velocity, since = last[1, site, n], last[2, site, n], ago[n]
            free = velocity + since / dt * (was - velocity)
            free = free * (1 + nuclei[1, site] * since * (dt - since))
            then = free - nuclei[0, site] * vectors[0, site, n] ** 2 * (dt / 2 - since)
            approach[n] += normal[site, n] * then
            inverse_mass[n] += nuclei[0, site] * normal[site, n] ** 2
            steeper = vectors[1, site, n] ** 2 - vectors[0, site, n] ** 2
            slope[n] += steeper * (velocity + free) / 2
    strength, hopped = sums[5], now
    for n in lanes(count):
        jump = own[1, 0, n] - own[0, 0, n] - ago[n] * slope[n]
        left = approach[n] ** 2 - 2 * jump * inverse_mass[n]
        due = (before[n] > 0) | (
            approach[n] < 0
        )  # or else it is on its way back from a frustration
        hopped[n] = 1.0 * (due & (left > 0))
        departure = (1 - hopped[n]) * np.abs(approach[n]) - np.sqrt(hopped[n] * left)
        strength[n] = (departure - approach[n]) / (inverse_mass[n] + 1e-100)
    for k in range(size):
        for n in lanes(count):
            kick, steeper = (
                strength[n] * normal[k, n],
                vectors[1, k, n] ** 2 - vectors[0, k, n] ** 2,
            )
            overdue = hopped[n] * steeper * (ago[n] + dt / 2)  # the new force, in place of the old
            out[0, k, n] = kick * (1 - nuclei[1, k] * ago[n] ** 2) - overdue
            out[1, k, n] = kick * ago[n]
            out[2, k, n] = pair[0, k, n] + hopped[n] * (pair[1, k, n] - pair[0, k, n])
