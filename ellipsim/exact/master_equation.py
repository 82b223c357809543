"""The generalized master equation for σ3, from its short-time correlations.

With δ = σ3 − ⟨σ3⟩ and its true derivative B = 2(H×σ)_3, take the Laplace transforms of

    C = ⟨δ(t) δ⟩        X = ⟨B(t) δ⟩        X′ = −⟨δ(t) B⟩        Φ = ⟨B(t) B⟩

The kernel is M = (Φ + X X′/C)/C(t = 0), and the curve solves Ċ = −∫₀ᵗ M(τ) C(t − τ) dτ. Integrals
are by the trapezoidal rule, under which a transform is a power series in z = exp(−s × step).
"""

from collections.abc import Callable

import numpy as np

from ellipsim.algebra import Array

QUIET = 0.02
"""The share of M(0) below which the kernel counts as over."""

_SOLVED_SPAN = 24
"""In lengths of the kernel. By then one exponential is left, and the curve is continued as that."""


def _power_series(function: Callable[..., Array], count: int, *series: Array) -> Array:
    """Return the first coefficients of function(z, *series), by FFT on a circle with |z| < 1."""
    size = 2 ** (3 * max(count, series[0].shape[-1]) - 1).bit_length()
    powers = 1e-11 ** (np.arange(size) / size)
    z = powers[1] * np.exp(-2j * np.pi * np.fft.rfftfreq(size))
    values = [np.fft.rfft(part * powers[: part.shape[-1]], size) for part in series]
    return np.fft.irfft(function(z, *values))[..., :count] / powers[:count]


def _trapezoid(values: Array) -> Array:
    return np.concatenate([values[..., :1] / 2, values[..., 1:]], axis=-1)


def memory_kernel(covariances: Array) -> Array:
    """Return M(t) C(0) as [..., time], from ⟨a(0) b(t)⟩ as [..., time, a, b] for a, b = δ, B."""
    (c, x), (minus_x, flux) = np.moveaxis(covariances, (-2, -1), (0, 1))
    correction = _power_series(
        lambda z, c, x, minus_x: -x * minus_x / c, c.shape[-1], *map(_trapezoid, (c, x, minus_x))
    )
    correction[..., 0] *= 2
    return flux + correction


def quiet_from(kernel: Array, noise: Array) -> int:
    """Return the index from which a kernel stays within ``QUIET`` of its start, or in its noise."""
    return (
        int(np.flatnonzero(abs(kernel) >= np.minimum(QUIET * kernel[0] + noise, kernel[0]))[-1]) + 1
    )


def tapered(kernel: Array, length: float) -> Array:
    """Return a kernel that is whole up to half of ``length`` steps, and zero from there on."""
    part = np.arange(min(kernel.shape[-1], int(length) + 1)) / length
    return kernel[..., : len(part)] * np.sin(np.pi * np.clip(1 - part, 0, 0.5)) ** 2


def decay(kernel: Array, step: float, lags: Array, span: int) -> Array:
    """Return C(t)/C(0) at t = lags × step, for a kernel M[..., time] of up to ``span`` steps."""
    from scipy.interpolate import CubicSpline

    count = min(int(lags[-1]) + 2, _SOLVED_SPAN * span) + 1
    curve = _power_series(
        lambda z, m: 1 / (2 * (1 - z) / (1 + z) + step**2 * m), count, _trapezoid(kernel)
    )
    curve *= 1 + step**2 * kernel[..., :1] / 4  # the series do not make the integral 0 at t = 0
    curve[..., 0] = 1
    solved = CubicSpline(np.arange(count), np.nan_to_num(curve), axis=-1)(
        np.minimum(lags, count - 1)
    )
    if lags[-1] <= count - 1:
        return solved
    with np.errstate(all="ignore"):
        factor = np.nan_to_num(curve[..., -1:] / curve[..., -1 - 4 * span, None]).clip(0, 1)
    return solved * factor ** (np.maximum(lags - count + 1, 0) / (4 * span))
