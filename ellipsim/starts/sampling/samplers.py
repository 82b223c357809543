"""The choice of a sampler for a density over a model's own coordinates."""

import numpy as np

from ellipsim.algebra import Array
from ellipsim.starts.ensemble import Sampler
from ellipsim.starts.grid import LogDensity
from ellipsim.starts.sampling.densities import Restricted
from ellipsim.starts.sampling.landscape import WellSearch
from ellipsim.starts.sampling.rejection import GridSampler
from ellipsim.starts.sampling.tempering import TemperedSampler


def sampler_for(log_density: LogDensity, search: WellSearch) -> Sampler:
    """Return an exact sampler in one or two coordinates, and a tempered one in more."""
    if len(search.names) > 2:
        return TemperedSampler(log_density, search)
    return GridSampler(log_density, search.axes([search.survey(log_density)]))


class OnSurface:
    """Samples a density with one coordinate held fixed."""

    def __init__(
        self, log_density: LogDensity, search: WellSearch, coordinate: int, value: float
    ) -> None:
        self._density = Restricted(log_density, coordinate, value)
        self._others = sampler_for(self._density, search.without(coordinate))

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return self._density.completed(self._others.draw(rng, count))
