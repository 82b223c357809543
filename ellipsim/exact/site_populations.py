"""The quantum-classical equilibrium of an exciton: P_n ∝ ⟨[exp(−βV̂)]_nn⟩ over the free baths."""

import numpy as np

from ellipsim.algebra import Array
from ellipsim.exact.references import References, summary_of
from ellipsim.models.exciton import Exciton

_GROUPS = 16


def thermal_populations(model: Exciton) -> tuple[Array, Array]:
    """Return the populations and their standard errors, from a fixed sample.

    The y are drawn from the equilibrium without couplings, a Gaussian about each site's well.
    """
    beta, size, strengths = model.beta, model.size, model.reorganization_energies
    levels = np.diag(model.hamiltonian) - np.diag(model.hamiltonian).min()
    couplings = model.hamiltonian - np.diag(np.diag(model.hamiltonian))
    wells = np.exp(-beta * (levels - strengths - (levels - strengths).min()))
    count, rng = int(np.clip(12_000 // size**2, 32, 1024)), np.random.default_rng(0)
    rows, sums, shifts = np.arange(2 * count), [], []
    for _ in range(_GROUPS):
        noise = rng.standard_normal((count, size)) * np.sqrt(2 * strengths / beta)
        sites = np.searchsorted(np.cumsum(wells) / wells.sum(), (rows + rng.random()) / len(rows))
        diagonal = levels + np.stack([noise, -noise], axis=1).reshape(-1, size)
        diagonal[rows, sites] -= 2 * strengths[sites]
        diagonal -= diagonal.min(axis=1, keepdims=True)
        energies, states = np.linalg.eigh(couplings + diagonal[..., None] * np.eye(size))
        shifts.append(-beta * energies.min())
        weights = np.exp(-beta * energies - shifts[-1])
        weights /= np.exp(-beta * diagonal).sum(axis=1, keepdims=True)
        sums.append(np.einsum("snk,sk->n", states**2, weights))
    totals = np.array(sums) * np.exp(np.array(shifts) - max(shifts))[:, None]
    populations = totals.sum(axis=0) / totals.sum()
    deviations = (totals - np.outer(totals.sum(axis=1), populations)) / totals.sum()
    return populations, np.sqrt((deviations**2).sum(axis=0) * _GROUPS / (_GROUPS - 1))


def exciton_references(model: Exciton) -> References:
    """Return what depends on the model alone."""
    scales, (populations, errors) = model.scales(), thermal_populations(model)
    return References(
        scales.field,
        scales.slow_time,
        site_populations=populations.tolist(),
        site_populations_error=errors.tolist(),
        baths=[summary_of(bath) for bath, _ in model.baths if bath.reorganization_energy],
    )
