"""What the solvers for an exciton's sites share: its disorder, and the phase of its spectrum."""

import numpy as np

from ellipsim.algebra import Array
from ellipsim.methods.base import Request
from ellipsim.models.base import Model


def typical_shifts(model: Model) -> Array:
    """Return a fixed sample [1, site] of the disorder, on which a solver converges its settings."""
    if model.disorder is None:
        return np.zeros((1, model.states))
    return model.static_shifts(np.random.default_rng(0), 1).T


def shifted_hamiltonians(model: Model, shifts: Array) -> Array:
    """Return h [sample, site, site] without its mean energy, for shifts [sample, site]."""
    return model.hamiltonian + shifts[..., None] * np.eye(model.states)


def carrier(model: Model, request: Request) -> Array:
    """Return the phase [time] that this mean energy gives to the dipole's correlation function."""
    return np.exp(-1j * model.mean_energy * request.times)
