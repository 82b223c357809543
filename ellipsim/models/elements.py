"""A Hermitian matrix as a list of real numbers, its *elements*.

First comes the diagonal, then the real parts below it row by row, and last their imaginary parts.
For two states they are V1, V2, Re Δ and Im Δ. The last axis of each array runs over points.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ellipsim.algebra import Array


@dataclass(frozen=True)
class Layout:
    """Where each element stands. A real matrix has no imaginary ones."""

    states: int
    is_real: bool = False

    @cached_property
    def below(self) -> tuple[Array, Array]:
        """Return the rows and the columns of the places below the diagonal."""
        return np.tril_indices(self.states, -1)

    @property
    def reals(self) -> int:
        return self.states * (self.states + 1) // 2

    @property
    def size(self) -> int:
        return self.reals if self.is_real else self.states**2

    @cached_property
    def places(self) -> Array:
        """Return the number of the element that is the real part at [n, m]."""
        places = np.diag(np.arange(self.states))
        places[self.below] = places.T[self.below] = np.arange(self.states, self.reals)
        return places

    def real(self, elements: Array) -> Array:
        """Return Re V as [n, m, point]."""
        return elements[self.places]

    def imaginary(self, elements: Array) -> Array:
        """Return Im V as [n, m, point]."""
        signs = np.tri(self.states, k=-1) - np.tri(self.states, k=-1).T
        return signs[..., None] * elements[self.places + (self.reals - self.states)]

    def matrices(self, elements: Array) -> Array:
        """Return V as [point, n, m]."""
        real = self.real(elements)
        return np.moveaxis(real if self.is_real else real + 1j * self.imaginary(elements), -1, 0)

    def elements(self, matrix: Array) -> Array:
        """Return the elements of V[n, m, ...]."""
        lower, diagonal = matrix[self.below], matrix[np.diag_indices(self.states)]
        return np.concatenate([diagonal.real, lower.real, lower.imag])[: self.size]

    def weights(self, u: Array, w: Array) -> Array:
        """Return the weight of each real element in uᵀVw, for real vectors [state, point]."""
        m, n = self.below
        return np.concatenate([u * w, u[m] * w[n] + u[n] * w[m]])

    def mean_weights(self, real: Array, imaginary: Array) -> Array:
        """Return the weight of each element in c†Vc, from the two parts of c."""
        (m, n), weights = self.below, self.weights(real, real) + self.weights(imaginary, imaginary)
        if self.is_real:
            return weights
        return np.concatenate([weights, 2 * (imaginary[m] * real[n] - imaginary[n] * real[m])])
