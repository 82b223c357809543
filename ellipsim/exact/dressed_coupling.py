"""The coupling between two vibrational levels, beyond the first order in Δ.

A strong Δ lowers the barrier through which a proton tunnels: the transfer becomes *electronically
adiabatic*. In terms of levels, the two that react then mix with levels far above those that a rate
keeps, and their coupling is larger than ⟨μ|Δ|ν⟩.
"""

import numpy as np

from ellipsim.exact.levels import Levels

_MOST_LEVELS = 300
"""Of each state."""


def coupling_gain(levels: Levels, donor: int, acceptor: int) -> float:
    """Return the true squared coupling of two levels over |⟨μ|Δ|ν⟩|², where they are resonant.

    The true one is that of the Hermitian 2 × 2 Hamiltonian which has the two eigenvalues that the
    pair turns into, and the nearest vectors (des Cloizeaux, 1960).
    """
    levels = levels.lowest(max(_MOST_LEVELS, donor + 1), max(_MOST_LEVELS, acceptor + 1))
    left, right = (
        np.diag(own - own[level])
        for own, level in zip(levels.energies, (donor, acceptor), strict=True)
    )
    energies, states = np.linalg.eigh(
        np.block([[left, levels.couplings], [levels.couplings.conj().T, right]])
    )
    pair = states[[donor, len(left) + acceptor]]
    nearest = np.argsort(-np.linalg.norm(pair, axis=0))[:2]
    first, _, second = np.linalg.svd(pair[:, nearest])
    turn = first @ second
    true = abs((turn * energies[nearest] @ turn.conj().T)[0, 1])
    rounding = 1e-13 * abs(energies).max()
    return float((true + rounding) / (abs(levels.couplings[donor, acceptor]) + rounding)) ** 2
