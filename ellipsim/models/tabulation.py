"""A smooth function of one variable, through tabulated points."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ellipsim.algebra import Array, Real


@dataclass(frozen=True, eq=False)
class Tabulation:
    """A cubic spline through points with rising x.

    Beyond an end it goes on as a straight line if that leads up. If it would lead down, and so give
    a potential a well that no point shows, it levels off within the spacing of the points.
    """

    x: Array
    y: Array

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import CubicSpline

        return CubicSpline(self.x, self.y)

    def __call__(self, x: Real, order: int = 0) -> Real:
        """Return the function, or for the ``order`` 1 its slope."""
        inside = np.clip(x, self.x[0], self.x[-1])
        slope, beyond = self._spline(inside, 1), x - inside
        falls, spacing = slope * beyond < 0, np.ptp(self.x) / (len(self.x) - 1)
        fading = np.exp(-abs(beyond) / spacing)
        if order:
            return slope * np.where(falls, fading, 1.0)
        levelled = np.sign(beyond) * spacing * (1 - fading)
        return self._spline(inside) + slope * np.where(falls, levelled, beyond)
