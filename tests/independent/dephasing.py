"""Pure dephasing in closed form, by SciPy's quadrature. It shares no code with ellipsim."""

import math
from itertools import pairwise

import numpy as np
from scipy import integrate


def density(bath, w):
    """Return J(ω) of a deck's table in reduced units."""
    strength = bath["reorganization_energy"]
    if bath["kind"] == "debye":
        return strength / 2 * w * bath["omega_c"] / (w**2 + bath["omega_c"] ** 2)
    if bath["kind"] == "brownian":
        omega, gamma = bath["omega"], bath["gamma"]
        return strength / 2 * gamma * omega**2 * w / ((w**2 - omega**2) ** 2 + (gamma * w) ** 2)
    power, x = bath.get("exponent", 1.0), w / bath["omega_c"]
    return np.pi / 4 * strength / math.gamma(power) * x**power * math.exp(-x)


def coherence(beta, epsilon, baths, times):
    """Return ⟨σ1 + iσ2⟩(t) for Δ = 0, from ⟨σ1⟩ = 1."""

    def weight(w):
        return 4 / np.pi * sum(density(bath, w) for bath in baths) / w**2 / math.tanh(beta * w / 2)

    def quad(function, low, high, **more):
        return integrate.quad(function, low, high, epsabs=1e-10, epsrel=1e-10, limit=400, **more)[0]

    def exponent(t):
        edges = np.geomspace(1e-9, 1e6, 46)
        total = quad(lambda w: weight(w) * 2 * math.sin(w * t / 2) ** 2, 0, edges[0])
        for low, high in pairwise(edges):
            if high * t < 10:
                total += quad(lambda w: weight(w) * 2 * math.sin(w * t / 2) ** 2, low, high)
            else:
                total += quad(weight, low, high) - quad(weight, low, high, weight="cos", wvar=t)
        return total

    return np.array([np.exp(2j * epsilon * t - exponent(t)) for t in times])
