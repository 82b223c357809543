"""Classical theories of the rate."""

import numpy as np

from ellipsim.models.baths import Brownian, Debye
from ellipsim.starts.gap_umbrella import GapUmbrella
from ellipsim.starts.spin_boson import SpinBosonEnsemble

_SAMPLES = 8192


def marcus(ensemble: SpinBosonEnsemble, backward: bool = False) -> float:
    """Return the rate Δ² √(πβ/Λ) exp(−β(Λ − 2ε)²/4Λ), or the one back."""
    beta, strength = ensemble.beta, ensemble.model.reorganization_energy
    barrier = (strength - (-2 if backward else 2) * ensemble.model.epsilon) ** 2 / (4 * strength)
    return float(
        ensemble.model.delta**2 * np.sqrt(np.pi * beta / strength) * np.exp(-beta * barrier)
    )


def zusman(ensemble: SpinBosonEnsemble) -> float | None:
    """Return k_Marcus/(1 + g), with g = 4πΔ²τ/(Λ(1 − (2ε/Λ)²)) for a solvent that relaxes in τ.

    It applies to one Debye or overdamped Brownian bath, in the normal regime and over a barrier.
    """
    (bath, *others), strength = ensemble.model.baths, ensemble.model.reorganization_energy
    drop = 2 * abs(ensemble.model.epsilon) / strength
    if others or drop > 1 or ensemble.beta * strength * (1 - drop) ** 2 / 4 < 1:
        return None
    if isinstance(bath, Debye):
        time = 1 / bath.omega_c
    elif isinstance(bath, Brownian) and bath.gamma > 2.01 * bath.omega:
        time = bath.gamma / bath.omega**2
    else:
        return None
    return marcus(ensemble) / (
        1 + 4 * np.pi * ensemble.model.delta**2 * time / (strength * (1 - drop**2))
    )


def classical_golden_rule(umbrella: GapUmbrella) -> tuple[float, float | None]:
    """Return 2π⟨|Δ|² δ(V1 − V2)⟩ on the donor, Marcus's rate for any potential, and its error.

    It is a quadrature, without error, in one or two coordinates, and sampled in more. The δ is a
    narrow Gaussian, which has no bias once the trend of V0 along the gap is divided out.
    """
    ensemble, beta = umbrella.ensemble, umbrella.ensemble.beta
    if ensemble.has_quadrature:
        x, weights = umbrella.quadrature()
    else:
        x = umbrella.sampler.draw(np.random.default_rng(0), _SAMPLES)
        weights = np.full(_SAMPLES, 1 / _SAMPLES)
    field, profile, width = ensemble.model.field(x), ensemble.gap_profile, 0.5 / beta
    log_weight = -beta * ensemble.model.potential(x) - umbrella.log_density(x)
    trend = beta * (profile.at(field.z) - profile.at(0.0))
    logs = np.array(
        [log_weight + trend - 0.5 * (field.z / width) ** 2, log_weight - beta * field.z]
    )
    peaks = logs.max(axis=1, keepdims=True)
    samples = np.exp(logs - peaks)
    samples[0] *= (field.x**2 + field.y**2) * np.sqrt(np.pi / 2) / width
    crossing, donor = means = samples @ weights
    rate = float(crossing / donor * np.exp(peaks[0, 0] - peaks[1, 0]))
    if ensemble.has_quadrature or not rate:
        return rate, None
    return rate, rate * float(np.std([1, -1] / means @ samples) / np.sqrt(_SAMPLES))
