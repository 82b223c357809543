"""Spin mapping for N states (Runeson and Richardson, 2020)."""

import math
from typing import Any, Self

import numpy as np

from ellipsim.algebra import Array
from ellipsim.errors import SettingError
from ellipsim.methods.base import Request
from ellipsim.methods.multistate.base import uniform_states
from ellipsim.methods.multistate.mean_field import MeanFieldMethod
from ellipsim.starts.ensemble import Ensemble


class SpinLsc(MeanFieldMethod):
    """c is uniform, with the weight N ⟨initial|ρ|initial⟩."""

    kind, label, colour = "spin-lsc", "spin-LSC", "#E69F00"
    widest_spread = 2.5

    @classmethod
    def for_model(cls, ensemble: Ensemble, request: Request, **keys: Any) -> Self:
        if not math.isclose(keys["radius"], 3**0.5):
            raise SettingError("method.radius: is for two states; leave it out")
        return cls()

    def alpha(self, size: int) -> float:
        return float(np.sqrt(size + 1))

    def draw(self, initial: Array, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        size = len(initial)
        c = uniform_states(rng, size, count)
        return c, 1 + self.alpha(size) * (size * abs(initial.conj() @ c) ** 2 - 1)
