"""The baths of an exciton's sites at a temperature, and its quantum-classical equilibrium."""

import numpy as np

from ellipsim.algebra import Array
from ellipsim.models.exciton import Exciton
from ellipsim.starts.ensemble import Ensemble, Scales
from ellipsim.starts.spin_boson import SpinBosonEnsemble

_GROUPS = 16
"""Independent parts of the sample, whose scatter gives its error."""


class SiteEnsemble(Ensemble[Exciton]):
    def scales(self, max_spin: float = 1.0) -> Scales:
        """The field is half the spread of the levels, as the baths move them."""
        own = [SpinBosonEnsemble(nuclei, self.beta).scales() for _, nuclei in self.model.groups]
        strongest = self.model.reorganization_energies.max()
        spread = self.model.bandwidth + 2 * strongest + 5 * np.sqrt(2 * strongest / self.beta)
        return Scales(
            float(spread) / 2, max(s.frequency for s in own), max(s.slow_time for s in own)
        )

    def populations(self) -> tuple[Array, Array]:
        """Return P_n ∝ ⟨[exp(−βV̂)]_nn⟩ and its standard error, from a fixed sample.

        The y are drawn from the equilibrium without couplings, a Gaussian about each site's well.
        """
        model, beta = self.model, self.beta
        size, strengths = model.states, model.reorganization_energies
        levels = np.diag(model.h) - np.diag(model.h).min()
        couplings = model.h - np.diag(np.diag(model.h))
        wells = np.exp(-beta * (levels - strengths - (levels - strengths).min()))
        count, rng = int(np.clip(12_000 // size**2, 32, 1024)), np.random.default_rng(0)
        rows, sums, shifts = np.arange(2 * count), [], []
        for _ in range(_GROUPS):
            noise = rng.standard_normal((count, size)) * np.sqrt(2 * strengths / beta)
            sites = np.searchsorted(
                np.cumsum(wells) / wells.sum(), (rows + rng.random()) / len(rows)
            )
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
