"""Where a reaction crosses from donor to acceptor, and how to sample it there."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ellipsim.algebra import Array
from ellipsim.exact.averages import exact_populations
from ellipsim.methods.base import Method
from ellipsim.models.base import Model, Sampler
from ellipsim.models.profile import Profile
from ellipsim.tasks.umbrella import Umbrella, umbrella


@dataclass(frozen=True, eq=False)
class Crossing:
    """A dividing surface y = ``surface`` on one coordinate, with an umbrella and a filter."""

    model: Model
    method: Method
    coordinate: int
    profile: Profile
    surface: float
    centre: float
    umbrella_width: float
    filter_width: float

    @cached_property
    def forward(self) -> int:
        """Return the direction along y, +1 or −1, that leads away from the donor."""
        profile = self.profile
        above, below = (profile.y > self.surface), (profile.y <= self.surface)
        donor_above = profile.share(profile.donor * above) * profile.share(profile.acceptor * below)
        donor_below = profile.share(profile.donor * below) * profile.share(profile.acceptor * above)
        return -1 if donor_above > donor_below else 1

    @property
    def speed(self) -> float:
        """Return the thermal √⟨ẏ²⟩, or zero if y has no velocity."""
        return self.model.speed(self.coordinate)

    @cached_property
    def umbrella(self) -> Umbrella:
        return umbrella(self.profile, self.centre, self.umbrella_width)

    @cached_property
    def umbrella_sampler(self) -> Sampler:
        """Return the sampler of the thermal density times the umbrella's ratio."""
        thermal = self.model.log_density(self.method.log_weight)

        def log_density(x: Array) -> Array:
            return thermal(x) + self.umbrella.log_ratio(x[self.coordinate])

        return self.model.sampler(log_density, self.method.reach)

    def in_well(self, y: Array) -> Array:
        """Return where y is too far from the crossing for a reaction, and far more likely."""
        log_p = np.interp(y, self.profile.y, self.profile.log_p)
        return log_p > max(self.profile.at(self.centre) + 6, self.profile.log_p.max() - 10)

    def on_surface(self, rng: np.random.Generator, count: int) -> Array:
        """Draw positions from the thermal density on the dividing surface."""
        return np.full((1, count), self.surface)

    @cached_property
    def populations(self) -> dict[str, float]:
        """Return the equilibrium populations of the two states and of the two sides."""
        profile = self.profile
        donor, acceptor = exact_populations(self.model.grid())
        return {
            "donor": donor,
            "acceptor": acceptor,
            "reactant": profile.beyond(self.surface, -self.forward),
            "product": profile.beyond(self.surface, self.forward),
        }

    def flux_density(self) -> float:
        """Return the one-way equilibrium flux through the surface, p(y‡) √(⟨ẏ²⟩/2π)."""
        return float(np.exp(self.profile.at(self.surface)) * self.speed / np.sqrt(2 * np.pi))

    def transition_state(self) -> float | None:
        """Return the forward transition-state rate, if there is a barrier and y has a velocity."""
        if not self.speed or not self.profile.barrier():
            return None
        return self.flux_density() / self.populations["reactant"]
