"""Small operations on electronic states, whose last axis runs over trajectories.

Within a step, a complex array is held as [(Re, Im), ...], so that it can be traced.
"""

import numpy as np

from ellipsim.algebra import Array
from ellipsim.engine.hop import is_positive


def split(c: Array) -> Array:
    return np.array([c.real, c.imag])


def whole(parts: Array) -> Array:
    return parts[0] + 1j * parts[1]


def times(left: Array, right: Array) -> Array:
    """Return the product of two complex arrays that are held in parts."""
    (a, b), (c, d) = left, right
    return np.stack([a * c - b * d, a * d + b * c])


def at(state: Array, values: Array) -> Array:
    """Return values[..., k, trajectory] for the k at which ``state`` is 1."""
    return np.einsum("kl,...kl->...l", state, values)


def largest(values: Array) -> Array:
    """Return [state, trajectory]: 1 at the largest of the values if it is above zero, else 0."""
    top = values.max(axis=0)
    return is_positive(top) * (1 - is_positive(top - values))


def ranked(values: Array, energies: Array) -> Array:
    """Return values[..., state, trajectory] in the order of rising energy."""
    order = np.broadcast_to(np.argsort(energies, axis=0, kind="stable"), values.shape)
    return np.take_along_axis(values, order, axis=-2)


def drawn_states(chances: Array, rng: np.random.Generator) -> Array:
    """Return [state, trajectory]: 1 at a state that is drawn in proportion to the chances."""
    total = np.cumsum(chances, axis=0)
    chosen = (total <= rng.random(total.shape[1]) * total[-1]).sum(axis=0)
    return np.eye(len(chances))[:, chosen]


def mapped_density(c: Array, alpha: float) -> Array:
    """Return α cc† + (1 − α)/N."""
    return alpha * c[:, None] * c.conj() + (1 - alpha) / len(c) * np.eye(len(c))[..., None]
