"""Rates of the spin-boson model to second order in Δ: Marcus's, and the quantum golden rule."""

import numpy as np

from ellipsim.algebra import Array
from ellipsim.models.baths import Bath
from ellipsim.models.spin_boson import SpinBoson

_LARGEST_QUADRATURE = 5e6


def marcus(model: SpinBoson) -> float:
    """Return the forward rate Δ² √(πβ/Λ) exp(−β(Λ − 2ε)²/4Λ)."""
    beta, strength = model.beta, model.reorganization_energy
    barrier = (strength - 2 * model.epsilon) ** 2 / (4 * strength)
    return float(model.delta**2 * np.sqrt(np.pi * beta / strength) * np.exp(-beta * barrier))


def golden_rule(model: SpinBoson) -> float | None:
    """Return the forward rate for the quantum continuum, or None if its integral does not settle.

    k = Δ² ∫ exp(2iεt − Φ(t)) dt, taken along t − iτ. The integrand is smoothest at τ = β/2, and
    cancels least at the classical saddle point, so τ moves towards that only as far as it must.
    """
    beta, strength = model.beta, model.reorganization_energy
    saddle, leeway = 0.5 - model.epsilon / strength, np.sqrt(6 / (beta * strength))
    tau = beta * float(np.clip(np.clip(0.5, saddle - leeway, saddle + leeway), 0.05, 0.95))
    strip, width = min(tau, beta - tau), np.sqrt(beta / (2 * strength))
    step = 2 * np.pi / (2 * abs(model.epsilon) + strength + 10 / width + 20 / strip)
    for span in 8 * width * 2.0 ** np.arange(12):
        if span / step * (span / strip * 25 + 900) > _LARGEST_QUADRATURE:
            break
        t = step * np.arange(int(span / step) + 1)
        phi = sum(_line_shape(bath, beta, tau, t) for bath in model.baths)
        exponent = 2 * model.epsilon * (tau + 1j * t) - phi
        integrand = np.exp(exponent - exponent[0].real)
        total = step * (2 * integrand.real.sum() - integrand[0].real)
        if abs(integrand[len(t) * 3 // 4 :]).max() * span < 1e-7 * total:
            settled = total > 1e-6 * step * abs(integrand).sum() and exponent[0].real < 100
            return float(model.delta**2 * total * np.exp(exponent[0].real)) if settled else None
    return None


def _line_shape(bath: Bath, beta: float, tau: float, t: Array) -> Array:
    """Return Φ(t − iτ) = (4/π) ∫ J/ω² [(n + 1)(1 − e^(−ωτ − iωt)) + n (1 − e^(ωτ + iωt))] dω."""
    tail = np.geomspace(1e-12, 0.01, 40)
    edges = bath.quantiles(np.concatenate([tail[24:], np.linspace(0.02, 0.98, 49), 1 - tail]))
    damped = min(20 / min(tau, beta - tau), edges.max())
    edges = np.unique(np.concatenate([edges, np.arange(0, damped, 2 * np.pi / t[-1])]))
    nodes, weights = np.polynomial.legendre.leggauss(8)
    halves = np.diff(edges)[:, None] / 2
    omega = (edges[:-1, None] + halves * (1 + nodes)).ravel()
    measure = (halves * weights).ravel() * 4 / np.pi * bath.density(omega) / omega**2
    measure /= -np.expm1(-beta * omega)
    down, up = np.exp(-tau * omega), np.exp((tau - beta) * omega)
    phase = np.outer(t, omega / 2)
    sine = np.sin(phase)
    static = measure @ (np.expm1(-tau * omega) * np.expm1((tau - beta) * omega))
    real = static + 2 * sine**2 @ (measure * (down + up))
    return real + 2j * (sine * np.cos(phase)) @ (measure * (down - up))
