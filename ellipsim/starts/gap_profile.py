"""A model seen along its energy gap, which is a reaction coordinate whatever its own ones are."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ellipsim.algebra import Array, Real


@dataclass(frozen=True, eq=False)
class GapProfile:
    """V0 along h = H3 = (V1 − V2)/2, on a uniform grid that holds both wells and the crossing.

    For a model's own potential it is the lowest V0 at each h, without entropy. That is good enough
    to steer sampling and to judge the regime.
    """

    beta: float
    h: Array
    potential: Array
    crossing: Array
    """The most probable position [coordinate, 1] at h = 0."""

    def at(self, h: Real) -> Real:
        """Return V0(h)."""
        return np.interp(h, self.h, self.potential)

    @cached_property
    def wells(self) -> Array:
        """Return h at the bottom of the donor's surface V0 + h, and of the acceptor's V0 − h."""
        return self.h[[np.argmin(self.potential + state * self.h) for state in (1, -1)]]

    @cached_property
    def barriers(self) -> Array:
        """Return the height of the crossing above the donor's well and above the acceptor's."""
        return np.maximum(self.at(0.0) - self.at(self.wells) - self.wells * [1, -1], 0)

    @property
    def is_inverted(self) -> bool:
        """Return whether both wells lie on one side of the crossing."""
        return bool(self.wells[0] * self.wells[1] > 0)
