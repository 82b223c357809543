"""A classical unit vector u: its precession, and its statistics under the density exp(−b·u)."""

import numpy as np

from ellipsim.algebra import TINY, Array, Real, Vector, polynomial, sin_twice, versin_twice


def precess(u: Vector, axis: Vector, strength: Real, dt: float) -> tuple[Vector, Vector]:
    """Turn u about a unit axis by θ = 2 strength dt. Return the last u and the mean u."""
    sine, versine = sin_twice(dt * strength), versin_twice(dt * strength)
    sideways = axis.cross(u)
    inward = axis.dot(u) * axis - u
    inverse_angle = (0.5 / dt) * (1 / strength)  # a division that the direction has already made
    end = u + sine * sideways + versine * inward
    mean = u + inward + inverse_angle * (versine * sideways - sine * inward)
    return end, mean


def langevin_ratio(a: Array) -> Array:
    """Return L(a)/a, where L(a) = coth a − 1/a, without cancellation at small a."""
    series = (1 / 3, -1 / 45, 2 / 945, -1 / 4725, 2 / 93555, -1382 / 638512875, 4 / 18243225)
    large = np.maximum(a, 0.25)
    closed = (1 / np.tanh(large) - 1 / large) / large
    return np.where(a < 0.25, polynomial(np.minimum(a, 0.25) ** 2, series), closed)


def log_sinhc(a: Real) -> Real:
    """Return ln(sinh a / a), the logarithm of the partition function of u at a = |b|."""
    a = np.maximum(a, TINY)
    return a + np.log(-np.expm1(-2 * a) / (2 * a))


def moments(bias: Vector, weights: Array) -> tuple[Array, Array]:
    """Return ⟨u⟩ and ⟨u uᵀ⟩, averaged over values of b that have the given probabilities."""
    ratio, n = langevin_ratio(bias.norm()), bias.direction().stacked()
    mean = -bias.stacked() @ (weights * ratio)
    second = (weights @ ratio) * np.eye(3) + (n * (weights * (1 - 3 * ratio))) @ n.T
    return mean, second


def draw_uniform(rng: np.random.Generator, count: int) -> Vector:
    """Draw u uniformly from the unit sphere."""
    return Vector(*rng.standard_normal((3, count))).direction()


def draw_biased(rng: np.random.Generator, bias: Vector, count: int) -> Vector:
    """Draw u from the density exp(−b·u), by sliding a uniform draw along its meridian."""
    a, n, uniform = bias.norm(), bias.direction(), draw_uniform(rng, count)
    old = n.dot(uniform)
    new = np.clip(-1 - np.log1p((1 + old) / 2 * np.expm1(-2 * a)) / a, -1, 1)
    return (new * n + np.sqrt((1 - new**2) / (1 - old**2)) * (uniform - old * n)).direction()
