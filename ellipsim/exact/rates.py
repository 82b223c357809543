"""Classical theories of the rate."""

import numpy as np

from ellipsim.models.spin_boson import SpinBoson


def marcus(model: SpinBoson) -> float:
    """Return the forward rate Δ² √(πβ/Λ) exp(−β(Λ − 2ε)²/4Λ)."""
    beta, strength = model.beta, model.reorganization_energy
    barrier = (strength - 2 * model.epsilon) ** 2 / (4 * strength)
    return float(model.delta**2 * np.sqrt(np.pi * beta / strength) * np.exp(-beta * barrier))
