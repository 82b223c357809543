"""Exact samples of the energy gap of known baths."""

import numpy as np
from scipy import linalg, signal


def debye_series(bath, step, count, seed):
    """Return exact samples of the gap at β = 1, whose variance is 2Λ."""
    decay = np.exp(-bath["omega_c"] * step)
    noise = np.random.default_rng(seed).standard_normal(count)
    noise[1:] *= np.sqrt(1 - decay**2)
    return np.sqrt(2 * bath["reorganization_energy"]) * signal.lfilter([1], [1, -decay], noise)


def brownian_series(bath, step, count, seed):
    flow = linalg.expm(step * np.array([[0, bath["omega"]], [-bath["omega"], -bath["gamma"]]]))
    noise = np.random.default_rng(seed).standard_normal((2, count))
    noise[:, 1:] = np.linalg.cholesky(np.eye(2) - flow @ flow.T) @ noise[:, 1:]
    values, vectors = np.linalg.eig(flow.astype(complex))
    parts = [
        signal.lfilter([1], [1, -value], row)
        for value, row in zip(values, np.linalg.solve(vectors, noise), strict=True)
    ]
    return np.sqrt(2 * bath["reorganization_energy"]) * (vectors[0] @ parts).real
