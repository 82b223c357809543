"""A spin-boson model as some sharp modes in a solvent, and its reaction between their levels."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ellipsim.algebra import Array
from ellipsim.exact.level_rates import LevelReaction
from ellipsim.exact.levels import harmonic_levels
from ellipsim.models.baths import Bath, Debye
from ellipsim.models.motion import Modes
from ellipsim.models.normal_modes import Lines, SharpLines
from ellipsim.models.spin_boson import SpinBoson
from ellipsim.starts.spin_boson import SpinBosonEnsemble

_NEARLY_SHARP = 0.1
"""The broadening over the lowest frequency up to which lines count as sharp."""

_HEIGHT, _SPARE_QUANTA = 40, 6
"""Levels are listed to so many kT and quanta above the driving force."""


def is_nearly_sharp(bath: Bath) -> bool:
    return isinstance(bath, Lines) and bath.gamma <= _NEARLY_SHARP * bath.frequencies[0]


@dataclass(frozen=True, eq=False)
class ModesInSolvent:
    ensemble: SpinBosonEnsemble
    solvent: list[Bath]
    frequencies: Array
    strengths: Array
    """Each mode's Λ."""

    @classmethod
    def of(cls, ensemble: SpinBosonEnsemble) -> Self | None:
        """Return the two parts of a model, if it has both."""
        solvent = [bath for bath in ensemble.model.baths if not is_nearly_sharp(bath)]
        lines = [b for b in ensemble.model.baths if isinstance(b, Lines) and is_nearly_sharp(b)]
        if not (solvent and lines):
            return None
        omega, strengths = np.hstack(
            [(b.frequencies, b.reorganization_energy * b.shares) for b in lines]
        )
        order = np.argsort(omega)[strengths[np.argsort(omega)] > 0]
        return cls(ensemble, solvent, omega[order], strengths[order])

    def merged(self) -> Self:
        """Return one mode with ω = Σ Sω²/Σ Sω and the same Λ."""
        total = self.strengths.sum(keepdims=True)
        return replace(self, frequencies=self.strengths @ self.frequencies / total, strengths=total)

    def quickened(self, factor: float) -> Self:
        """Return the model with a quicker Debye solvent, and with Δ² larger by the same factor.

        In a slow solvent, the rate over the golden rule depends on the two only through Δ²/ωc.
        """
        model, (solvent,) = self.ensemble.model, self.solvent
        assert isinstance(solvent, Debye)
        quicker = replace(solvent, omega_c=factor * solvent.omega_c)
        baths = [quicker if bath is solvent else bath for bath in model.baths]
        stronger = SpinBoson(factor**0.5 * model.delta, model.epsilon, baths)
        return replace(
            self, ensemble=SpinBosonEnsemble(stronger, self.ensemble.beta), solvent=[quicker]
        )

    def sharpened(self) -> SpinBosonEnsemble:
        """Return the model with no broadening of these modes."""
        model, total = self.ensemble.model, float(self.strengths.sum())
        lines = SharpLines(
            total, len(self.strengths), self.frequencies, self.strengths / total, 0.0
        )
        sharp = SpinBoson(model.delta, model.epsilon, [*self.solvent, lines])
        return SpinBosonEnsemble(sharp, self.ensemble.beta)

    def reaction(self) -> LevelReaction:
        """Return the reaction between the levels, or raise TooManyLevels."""
        model, beta = self.ensemble.model, self.ensemble.beta
        ceiling = 2 * abs(model.epsilon) + _HEIGHT / beta + _SPARE_QUANTA * self.frequencies.max()
        levels = harmonic_levels(model, Modes.of(self.frequencies, self.strengths), ceiling)
        return LevelReaction(levels, self.solvent, beta)
