"""The exciton model, V̂ = h + diag(y_n), with an independent bath on each site."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ellipsim.algebra import Array
from ellipsim.models.base import Scales
from ellipsim.models.baths import Bath
from ellipsim.models.motion import Modes
from ellipsim.models.spin_boson import SpinBoson
from ellipsim.notation import Notation


class SiteGroup(NamedTuple):
    """Sites that each have their own copy of the same baths."""

    sites: list[int]
    nuclei: SpinBoson
    """A site's y_n is the y of this model, whose Λ is four times the site's λ."""


@dataclass(eq=False)
class Exciton:
    """A real symmetric Hamiltonian, and baths with the sites that have them, counted from 0.

    A bath's reorganization energy is the λ of one site.
    """

    beta: float
    hamiltonian: Array
    baths: Sequence[tuple[Bath, Sequence[int]]]
    notation: Notation = field(default_factory=Notation)

    @property
    def size(self) -> int:
        return len(self.hamiltonian)

    @cached_property
    def groups(self) -> list[SiteGroup]:
        members: dict[tuple[Bath, ...], list[int]] = {}
        for site in range(self.size):
            own = tuple(bath for bath, sites in self.baths if site in sites)
            members.setdefault(own, []).append(site)
        return [
            SiteGroup(sites, SpinBoson(self.beta, 0.0, 0.0, list(map(_as_coordinate, baths))))
            for baths, sites in members.items()
        ]

    @cached_property
    def reorganization_energies(self) -> Array:
        """Return each site's λ."""
        values = np.zeros(self.size)
        for sites, nuclei in self.groups:
            values[sites] = nuclei.reorganization_energy / 4
        return values

    @property
    def centred(self) -> Array:
        """Return h less its mean site energy, which would only turn the phase."""
        return self.hamiltonian - np.trace(self.hamiltonian) / self.size * np.eye(self.size)

    @cached_property
    def bandwidth(self) -> float:
        return float(np.ptp(np.linalg.eigvalsh(self.hamiltonian)))

    @cached_property
    def modes(self) -> Modes | None:
        """Return the modes of one site of each kind together, which limit the time step."""
        parts = [nuclei.modes for _, nuclei in self.groups if nuclei.modes]
        if not parts:
            return None
        return Modes(*np.hstack([(modes.frequencies, modes.couplings) for modes in parts]))

    def scales(self) -> Scales:
        """Return the scales that limit the time step. The field is half the levels' spread."""
        own = [nuclei.scales(1.0) for _, nuclei in self.groups]
        strongest = self.reorganization_energies.max()
        spread = self.bandwidth + 2 * strongest + 5 * np.sqrt(2 * strongest / self.beta)
        return Scales(
            float(spread) / 2, max(s.frequency for s in own), max(s.slow_time for s in own)
        )


def _as_coordinate(bath: Bath) -> Bath:
    return replace(bath, reorganization_energy=4 * bath.reorganization_energy)
