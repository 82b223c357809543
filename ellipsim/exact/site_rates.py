"""Rates among many states: Förster's matrix of golden rules, and the rate through its network."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from ellipsim.algebra import TINY, Array
from ellipsim.exact.adiabaticity import adiabaticity
from ellipsim.exact.golden_rule import quick_golden_rule
from ellipsim.models.base import Model
from ellipsim.models.spin_boson import SpinBoson
from ellipsim.starts.ensemble import Ensemble
from ellipsim.starts.spin_boson import SpinBosonEnsemble

_VIRTUAL = 1.5
"""How many thermal widths a state must lie off resonance to be passed virtually."""


class Ends(NamedTuple):
    """The states between which a rate is wanted, counted from 0."""

    donor: list[int]
    acceptor: list[int]

    def between(self, states: int) -> list[int]:
        return [n for n in range(states) if n not in (*self.donor, *self.acceptor)]


def log_well_populations(ensemble: Ensemble) -> Array:
    """Return ln P of each state by the Boltzmann factor of its well, without the couplings."""
    exponents = -ensemble.beta * ensemble.model.well_energies
    return exponents - np.logaddexp.reduce(exponents)


def log_populations_of(ends: Ends, ensemble: Ensemble) -> Array:
    """Return the same for the donor and for the acceptor."""
    return np.array([np.logaddexp.reduce(log_well_populations(ensemble)[end]) for end in ends])


def pair_of(ensemble: Ensemble, n: int, m: int, delta: float) -> SpinBosonEnsemble:
    """Return two states as a spin-boson model, with the baths that move their gap."""
    model, wells = ensemble.model, ensemble.model.well_energies
    baths = [
        replace(
            bath, reorganization_energy=bath.reorganization_energy * (op[n, n] - op[m, m]) ** 2 / 4
        )
        for op, own in model.couplings
        for bath in own
        if op[n, n] != op[m, m]
    ]
    return SpinBosonEnsemble(SpinBoson(delta, (wells[n] - wells[m]) / 2, baths), ensemble.beta)


def coupled_pairs(model: Model) -> list[list[int]]:
    return np.argwhere(np.triu(model.hamiltonian, 1)).tolist()


def rate_matrix(ensemble: Ensemble, progress: Callable[[float], None]) -> Array:
    """Return [(the golden rule, its error, its adiabaticity g), from, to], NaN if there is none."""
    found, pairs = np.zeros((3, *ensemble.model.hamiltonian.shape)), coupled_pairs(ensemble.model)
    for done, (n, m) in enumerate(pairs):
        progress(done / len(pairs))
        pair = pair_of(ensemble, n, m, ensemble.model.hamiltonian[n, m])
        if rule := quick_golden_rule(pair):
            rates, g = rule.both_ways, adiabaticity(pair, rule).value
            found[:, [n, m], [m, n]] = rates, rule.relative_error * rates, [g, g]
        else:
            found[:, [n, m], [m, n]] = np.nan
    return found


def network_rates(rates: Array, ends: Ends, ensemble: Ensemble) -> Array:
    """Return the forward and the backward rate, with the states between in a steady state.

    Within the donor, and within the acceptor, the populations are thermal.
    """
    rates, log_p = rates.copy(), log_well_populations(ensemble)
    for state in ends.between(len(rates)):  # whatever enters it leaves in proportion to its rates
        rates[state, state] = 0
        rates += np.outer(rates[:, state], rates[state] / (rates[state].sum() + 1e-300))
        rates[state] = rates[:, state] = 0
    return np.array(
        [
            np.exp(log_p[start] - np.logaddexp.reduce(log_p[start]))
            @ rates[np.ix_(start, end)].sum(axis=1)
            for start, end in (ends, ends[::-1])
        ]
    )


def superexchange(ensemble: Ensemble, ends: Ends) -> float:
    """Return a rough forward rate through the states between that are too high to be visited.

    They add h_db (E − h_bb)⁻¹ h_ba to the coupling, at the energy E at which the two ends cross.
    Where that works against a direct coupling, the rate that they add is negative.
    """
    model, log_p, total = ensemble.model, log_well_populations(ensemble), 0.0
    h, strengths = model.hamiltonian, np.diag(model.hamiltonian) - model.well_energies
    for d, a in product(*ends):
        moved = (h[d, d] - 2 * strengths[d] - h[a, a]) / (strengths[d] + strengths[a] + TINY)
        energy = h[a, a] + moved * strengths[a]
        widths = np.sqrt(2 * (strengths + strengths[[d, a]].mean() / 2) / ensemble.beta)
        far = [b for b in ends.between(len(h)) if abs(h[b, b] - energy) > _VIRTUAL * widths[b]]
        through = (
            h[d, far] @ np.linalg.pinv(energy * np.eye(len(far)) - h[np.ix_(far, far)]) @ h[far, a]
        )
        pair = pair_of(ensemble, d, a, 1.0)
        if through and pair.model.baths and (rule := quick_golden_rule(pair)):
            population = np.exp(log_p[d] - log_populations_of(ends, ensemble)[0])
            total += population * rule.forward * ((h[d, a] + through) ** 2 - h[d, a] ** 2)
    return float(total)
