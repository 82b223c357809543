"""Mean-field dynamics."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ellipsim.algebra import Real, Vector
from ellipsim.methods.sphere import Sphere


@dataclass(frozen=True)
class Ehrenfest(Sphere):
    """σ is the Bloch vector itself: a sphere of that vector's length, started at one point."""

    def relaxation_start(
        self, field: Vector, bloch: Vector, rng: np.random.Generator, count: int
    ) -> tuple[Vector, list[Real]]:
        return np.ones(count) * bloch.direction(), [1.0]

    @property
    def parameters(self) -> dict[str, Any]:
        return {}
