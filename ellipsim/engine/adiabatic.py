"""Following the adiabatic states of many trajectories abreast, by one Jacobi sweep a step.

The last step's eigenvectors U nearly diagonalize this step's V̂. Rotations of at most 45° keep each
state's label through a crossing that the step does not resolve, so none is mistaken for a hop.
"""

import numpy as np

from ellipsim.algebra import Array, Real
from ellipsim.engine.lanes import lanes, tan

ARGUMENTS = "f8[:, :, :, ::1], f8[:, :, ::1], f8[:, :, ::1], f8[:, :, ::1], f8[:, ::1], f8"


def _turned(a: Real, b: Real, cosine: Real, sine: Real) -> tuple[Real, Real]:
    return cosine * a - sine * b, sine * a + cosine * b


def follow(frames: Array, y: Array, active: Array, out: Array, work: Array, dt: float) -> None:
    """Follow a change of the site energies, and evolve for dt. The first axes count tiles.

    A frame [row, state, lane] has the lower triangle of UᵀV̂U, then the rows of U, then Re and Im of
    c̃ = Uᵀc. ``y`` [site, lane] are the changes, and ``active`` [state, lane] is 1 for the active
    state. ``out`` gets U_na for each site, the largest |c̃|² less the active one, and each |c̃|².
    """
    rows, size, width = frames.shape[1:]
    cos, sin, scaled = work[0], work[1], work[2]
    for tile in range(len(frames)):
        f, change, chosen, result = frames[tile], y[tile], active[tile], out[tile]
        states = f[size:]
        for site in range(size):
            for p in range(size):
                for n in lanes(width):
                    scaled[n] = change[site, n] * states[site, p, n]
                for q in lanes(p + 1):
                    for n in lanes(width):
                        f[p, q, n] += scaled[n] * states[site, q, n]
        for p in range(size - 1):
            for q in range(p + 1, size):
                for n in lanes(width):
                    coupling, half = f[q, p, n], (f[q, q, n] - f[p, p, n]) / 2
                    side = half + np.copysign(np.sqrt(half * half + coupling**2 + 1e-200), half)
                    tangent = coupling / side
                    f[p, p, n] -= tangent * coupling
                    f[q, q, n] += tangent * coupling
                    f[q, p, n] = 0.0
                    cos[n] = 1 / np.sqrt(1 + tangent * tangent)
                    sin[n] = tangent * cos[n]
                for k in lanes(p):
                    for n in lanes(width):
                        f[p, k, n], f[q, k, n] = _turned(f[p, k, n], f[q, k, n], cos[n], sin[n])
                for k in lanes(p + 1, q):
                    for n in lanes(width):
                        f[k, p, n], f[q, k, n] = _turned(f[k, p, n], f[q, k, n], cos[n], sin[n])
                for k in lanes(q + 1, rows):
                    for n in lanes(width):
                        f[k, p, n], f[k, q, n] = _turned(f[k, p, n], f[k, q, n], cos[n], sin[n])
        result[: size + 1], largest, real, imaginary = 0.0, work[2], f[rows - 2], f[rows - 1]
        largest[:] = 0.0
        for p in range(size):
            for n in lanes(width):
                a, b, tangent = real[p, n], imaginary[p, n], tan(dt / 2 * f[p, p, n])
                weight, scale = a * a + b * b, 2 / (1 + tangent * tangent)
                largest[n] = np.maximum(largest[n], weight)
                result[size, n] -= chosen[p, n] * weight
                result[size + 1 + p, n] = weight
                real[p, n], imaginary[p, n] = _turned(a, b, scale - 1, -scale * tangent)
            for site in lanes(size):
                for n in lanes(width):
                    result[site, n] += chosen[p, n] * states[site, p, n]
        for n in lanes(width):
            result[size, n] += largest[n]
