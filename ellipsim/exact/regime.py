"""What kind of reaction a model has, in measures that hold for any potential."""

from dataclasses import dataclass

import numpy as np

from ellipsim.exact.adiabaticity import adiabaticity
from ellipsim.exact.golden_rule import GoldenRule
from ellipsim.exact.rates import marcus
from ellipsim.notation import rounded
from ellipsim.starts.ensemble import SpinEnsemble
from ellipsim.starts.spin_boson import SpinBosonEnsemble

QUANTUM_FACTOR = 1.35
"""The factor between the golden rule and its classical limit at which nuclei count as quantum."""


@dataclass(frozen=True)
class Regime:
    """Energies are in kT, and the reaction is taken downhill."""

    coupling: float
    """|Δ| at the crossing."""
    reorganization_energy: float
    driving_force: float
    landau_zener: float
    """2πΔ² over the thermal speed of V1 − V2 at the crossing."""
    adiabaticity: float
    """The g of ``exact.adiabaticity``, which counts every return to the crossing."""
    quantum_factor: float | None
    """The golden rule over its classical limit."""
    passage_time: float
    """The time in which H3 moves by kT from the crossing."""
    harmonic: bool
    """Whether these are the model's own numbers, and not those of harmonic wells like its own."""
    has_own_levels: bool = False
    """Whether the quantum factor is the model's own even so, from its vibrational levels."""

    @property
    def drop(self) -> float:
        """Return the driving force over Λ, which is above 1 in the inverted regime."""
        return self.driving_force / self.reorganization_energy

    @property
    def barrier(self) -> float:
        return self.reorganization_energy * (1 - self.drop) ** 2 / 4

    @property
    def quantum_nuclei(self) -> str:
        """Return how much tunnelling and zero-point motion change the rate, if that is much."""
        factor = self.quantum_factor
        if factor is None or 1 / QUANTUM_FACTOR < factor < QUANTUM_FACTOR:
            return ""
        wells = "" if self.harmonic or self.has_own_levels else ", in harmonic wells like these"
        size = f"{rounded(factor)} times the classical one{wells}"
        return f"the nuclei are quantum: with tunnelling and zero-point motion the rate is {size}"

    @property
    def early_window(self) -> tuple[float, float] | None:
        """Return the times that give MASH's state rate, if the later ones do not.

        With no barrier, a path meets a weak crossing again and again, and a spin that stays
        coherent between the passages reacts too often. The rate is set before that.
        """
        if self.barrier > 2.5 or self.adiabaticity > 0.2:
            return None
        return 14 * self.passage_time, 20 * self.passage_time


def regime_of(
    ensemble: SpinEnsemble, harmonic: SpinBosonEnsemble, rule: GoldenRule | None
) -> Regime:
    """Return the regime of a model, given its harmonic equivalent and that one's golden rule."""
    beta, time = ensemble.beta, ensemble.beta / 2
    landau_zener = np.pi * harmonic.model.delta**2 * time / ensemble.gap_travel(time)
    classical = marcus(harmonic, backward=harmonic.model.epsilon < 0)
    usable = rule and classical and rule.downhill
    return Regime(
        coupling=beta * abs(harmonic.model.delta),
        reorganization_energy=beta * harmonic.model.reorganization_energy,
        driving_force=2 * beta * abs(harmonic.model.epsilon),
        landau_zener=float(landau_zener),
        adiabaticity=adiabaticity(harmonic, rule).value if rule and usable else float(landau_zener),
        quantum_factor=min(rule.downhill / classical, 1e100) if rule and usable else None,
        passage_time=passage_time(ensemble),
        harmonic=harmonic is ensemble,
    )


def passage_time(ensemble: SpinEnsemble) -> float:
    """Return the time in which H3 moves from the crossing by kT, or by half of all that it can."""
    times = ensemble.scales(1.0).slow_time * np.geomspace(1e-5, 1, 101)
    travels = np.array([ensemble.gap_travel(time) for time in times])
    return float(np.interp(min(1 / ensemble.beta, travels[-1] / 2), travels, times))
