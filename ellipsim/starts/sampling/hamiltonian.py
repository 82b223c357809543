"""Hamiltonian Monte Carlo: trial moves along short trajectories, for many coordinates."""

from dataclasses import dataclass

import numpy as np

from ellipsim.algebra import Array
from ellipsim.starts.sampling.densities import SmoothDensity


@dataclass(frozen=True)
class HamiltonianMoves:
    """The columns of ``axes`` are the directions and lengths in which the density is round."""

    density: SmoothDensity
    axes: Array

    @classmethod
    def fitted(cls, density: SmoothDensity, x: Array) -> "HamiltonianMoves":
        """Return the moves that suit a sample x[coordinate, point] of the density.

        For a Gaussian, cov(x) and cov(gradient)⁻¹ both estimate the covariance. Their geometric
        mean is exact, however small the sample.
        """
        gradient = density.with_gradient(x)[1]
        units = np.sqrt(x.std(axis=1) / (gradient.std(axis=1) + 1e-100) + 1e-200)[:, None]
        floor = 1e-9 * np.eye(len(x))
        spread, forces = np.cov(x / units) + floor, np.cov(gradient * units) + floor
        root, inverse_root = _power(forces, 0.5), _power(forces, -0.5)
        return cls(density, units * inverse_root @ _power(root @ spread @ root, 0.25))

    def propose(self, rng: np.random.Generator, x: Array, heat: Array) -> tuple[Array, Array]:
        """Return trial points for x[coordinate, point], and the kinetic energy lost, over kT.

        ``heat`` is each point's temperature, as a multiple of the real one. The steps have random
        lengths, so that some suit the stiffest parts of the density.
        """
        size, count = x.shape
        step = 1.2 * size**-0.25 * 0.1 ** (rng.random(count) ** 3)
        momentum = np.sqrt(heat) * rng.standard_normal(x.shape)
        kinetic = (momentum**2).sum(axis=0) / 2
        with np.errstate(all="ignore"):
            for _ in range(round(1.5 * size**0.25)):  # drift, kick, drift: about a quarter period
                x = x + self.axes @ (step / 2 * momentum)
                momentum += step * (self.axes.T @ self.density.with_gradient(x)[1])
                x = x + self.axes @ (step / 2 * momentum)
            return x, (kinetic - (momentum**2).sum(axis=0) / 2) / heat


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 1e-14 * values[-1]) ** exponent @ vectors.T
