"""Mean-field dynamics for N states."""

import numpy as np

from ellipsim.algebra import Array
from ellipsim.methods.multistate.mean_field import MeanFieldMethod


class Ehrenfest(MeanFieldMethod):
    """c is the wave function itself."""

    kind, label, colour = "ehrenfest", "Ehrenfest", "#CC79A7"

    def alpha(self, size: int) -> float:
        return 1.0

    def draw(self, initial: Array, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        return np.outer(initial, np.ones(count)), np.ones(count)
