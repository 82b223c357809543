"""The integral of a costly function, as a polynomial on each panel where it is smooth."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from ellipsim.algebra import Array

_ORDER = 16
_CHUNK = 512
"""Panels that are evaluated at once, which keeps them in the cache."""


class PanelIntegral:
    """∫ f from the first of the ``edges``. Beyond the last, f counts as zero."""

    def __init__(self, function: Callable[[Array], Array], edges: Array) -> None:
        nodes, weights = legendre.leggauss(_ORDER)
        self._edges, self._halves = edges, np.diff(edges) / 2
        x = edges[:-1, None] + self._halves[:, None] * (1 + nodes)
        values = np.vstack([function(x[k : k + _CHUNK]) for k in range(0, len(x), _CHUNK)])
        moments = (values * weights) @ legendre.legvander(nodes, _ORDER - 1)
        self._series = (moments * (np.arange(_ORDER) + 0.5)).T
        self._integrals = legendre.legint(self._series * self._halves, lbnd=-1)
        self._integrals[0, 1:] += np.cumsum(moments[:-1, 0] * self._halves[:-1])

    def at(self, x: Array) -> Array:
        return self._evaluate(self._integrals, x)

    def slope(self, x: Array) -> Array:
        """Return f itself."""
        return np.where(x < self._edges[-1], self._evaluate(self._series, x), 0.0)

    def _evaluate(self, series: Array, x: Array) -> Array:
        x = np.clip(x, *self._edges[[0, -1]])
        panel = np.minimum(np.searchsorted(self._edges, x, side="right"), len(self._halves)) - 1
        inside = (x - self._edges[panel]) / self._halves[panel] - 1
        return legendre.legval(inside, series[:, panel], tensor=False)
