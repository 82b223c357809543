"""Gaussian smoothing of signals along a path that is run both ways in time from its launch."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ellipsim.algebra import Array
from ellipsim.engine.batch import CHUNK


@dataclass(frozen=True)
class Smoother:
    """Turns frames ``spacing`` apart into smooth values on nodes ``every`` frames apart.

    The nodes are numbered from −``nodes`` to ``nodes``, with the launch at zero.
    """

    width: float
    cut: float
    """The number of widths beyond which the Gaussian is dropped."""
    spacing: float
    every: int
    nodes: int

    @property
    def margin(self) -> int:
        """Return the half-width of the truncated Gaussian, in nodes."""
        return int(np.ceil(self.cut * self.width / (self.every * self.spacing)))

    @property
    def frames(self) -> int:
        """Return the number of frames in each direction, with the launch."""
        return (self.nodes + self.margin) * self.every + 1

    @property
    def chunk(self) -> int:
        """Return how many frames are added at a time."""
        return self.every * -(-CHUNK // self.every)

    @cached_property
    def _weights(self) -> Array:
        """Return the weight of each frame of a chunk on each node near it, of unit area in all."""
        nodes = np.arange(-self.margin, self.chunk // self.every + self.margin)
        reach = self.margin * self.every
        scale = self.spacing / self.width

        def gaussian(offsets: Array) -> Array:
            return np.exp(-0.5 * (scale * offsets) ** 2) * (abs(offsets) <= reach)

        area = gaussian(np.arange(-reach, reach + 1)).sum()
        return gaussian(self.every * nodes[:, None] - np.arange(self.chunk)) / area

    def add(self, smooth: Array, signals: Array, first_frame: int) -> None:
        """Add a chunk [frame, column] to smooth[node, column], which is reversed for the past."""
        weights = self._weights[:, : len(signals)].copy()
        if first_frame == 0:
            weights[:, 0] /= 2  # both directions bring the launch
        start = self.nodes + first_frame // self.every - self.margin
        low, high = max(start, 0), min(start + len(weights), len(smooth))
        smooth[low:high] += weights[low - start : high - start] @ signals
