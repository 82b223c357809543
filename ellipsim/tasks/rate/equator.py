"""Drawing more often the spins that can react in surface hopping.

One passage through a weak crossing turns u by about δ = Δ/√|Ḣ3|, so only spins within δ of the
diabatic equator u3 = 0 change state. Drawing u3 from a Lorentzian about as wide, and weighting to
make up for it, keeps the cost of a rate from growing as the coupling falls.
"""

from dataclasses import dataclass

import numpy as np

from ellipsim.algebra import Array, Real, Vector
from ellipsim.starts.ensemble import SpinEnsemble

_UNIFORM = 0.1


@dataclass(frozen=True)
class EquatorBias:
    """A density of u that is even in u, so each hemisphere about any axis has half of it."""

    width: float

    @classmethod
    def for_model(cls, ensemble: SpinEnsemble) -> "EquatorBias":
        time = ensemble.beta / 2
        turn = ensemble.coupling_at_crossing / np.sqrt(ensemble.gap_travel(time) / time)
        return cls(float(np.clip(2 * turn, 1e-8, 10)))

    def ratio(self, u3: Real) -> Real:
        """Return the density over the uniform one. This is elementwise."""
        peak = 1 / (self.width * np.arctan(1 / self.width))
        return _UNIFORM + (1 - _UNIFORM) * peak / (1 + u3 * u3 / self.width**2)

    def draw(self, rng: np.random.Generator, field: Vector, surfaces: Array) -> Vector:
        """Draw u on the given surfaces: +1 with H·u > 0, and −1 with H·u < 0."""
        choice, height, angle = rng.random((3, len(surfaces)))
        peaked = self.width * np.tan((2 * height - 1) * np.arctan(1 / self.width))
        u3 = np.where(choice < _UNIFORM, 2 * height - 1, peaked)
        radius = np.sqrt(np.maximum(1 - u3**2, 0))
        u = Vector(radius * np.cos(2 * np.pi * angle), radius * np.sin(2 * np.pi * angle), u3)
        return (surfaces * np.where(field.dot(u) < 0, -1.0, 1.0)) * u
