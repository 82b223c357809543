"""Factorizing the part of a hierarchy that is a set of chains along one index.

With many levels in the system, each auxiliary matrix is a large dense block, and one Debye index
joins it only to its two neighbours. A continued fraction of dense inverses then factorizes it many
times faster than a sparse LU does.
"""

from typing import Any

import numpy as np

from ellipsim.algebra import Array


class ChainFactors:
    """The inverse of a matrix whose blocks lie in ``chains``, each from its top to its deep end.

    The blocks beside the diagonal must join an element only to itself and to its transposed one,
    as they do if the bath couples to a diagonal operator.
    """

    def __init__(self, matrix: Any, chains: list[Array], levels: int) -> None:
        from scipy.linalg import inv

        size = self._size = levels**2
        own = np.arange(size)
        self._mirror = own.reshape(levels, levels).T.ravel()
        self._chains: list[list[tuple[int, Array, Array, Array]]] = []

        def links(rows: Array, columns: Array) -> Array:
            """Return blocks as [block, (with itself, with its transposed one), element]."""
            places = size * columns[:, None, None] + np.array([own, self._mirror])
            sources = np.broadcast_to(size * rows[:, None, None] + own, places.shape)
            values = matrix[sources.ravel(), places.ravel()] if len(rows) else np.empty(0)
            return np.reshape(values, places.shape) * np.array([own >= 0, own != self._mirror])

        for chain in chains:
            downs, ups = links(chain[:-1], chain[1:]), links(chain[1:], chain[:-1])
            steps: list[tuple[int, Array, Array, Array]] = []
            for k in reversed(range(len(chain))):
                rows = slice(size * chain[k], size * (chain[k] + 1))
                block, down = (
                    matrix[rows, rows].toarray(),
                    downs[k] if steps else np.zeros((2, size)),
                )
                if steps:
                    _, below, _, up = steps[-1]
                    through = below * up[0] + (below * up[1])[:, self._mirror]
                    block -= down[0, :, None] * through + down[1, :, None] * through[self._mirror]
                steps.append(
                    (chain[k], inv(block, True, False), down, ups[k - 1] if k else 0 * down)
                )
            self._chains.append(steps)

    def solve(self, b: Array) -> Array:
        x, mirror = b.reshape(-1, self._size).copy(), self._mirror
        for steps in self._chains:
            last = np.zeros(self._size)
            for place, inverse, down, _ in steps:
                x[place] = last = inverse @ (x[place] - down[0] * last - down[1] * last[mirror])
            for place, inverse, _, up in steps[-2::-1]:
                x[place] = last = x[place] - inverse @ (up[0] * last + up[1] * last[mirror])
        return x.ravel()
