"""Why a rate by trajectories may be far from the true one, judged from the model's regime.

The thresholds are calibrated against HEOM by benchmarks/recommended_rates.py, so that a rate
without a doubt is within a factor of 1.5.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ellipsim.exact.regime import QUANTUM_FACTOR, Regime
from ellipsim.methods.catalogue import method_classes
from ellipsim.methods.spin.mapping import Soundness, TrajectoryMethod
from ellipsim.results.record import Record

_LOST = 0.9
"""The driving force over Λ from which the noise in the product's well swamps a spin's flux."""

_STRONG_PASSAGE, _SLOW_SOLVENT = 1.3, 2.5
"""The Landau–Zener parameter and the adiabaticity g up to which the electronic rate holds."""

_ADIABATIC = 1.7
"""The g from which the ellipsoid's nuclear and side rates hold."""

_WEAK_INVERTED = (0.07, 0.5)
"""The Landau–Zener parameter and the g up to which hopping holds for an inverted reaction."""

_FAST_SOLVENT = 0.04
"""The electronic rate is too low by 1 + this × β/passage time, beside any quantum factor."""

_TOGETHER = 1.4
"""The largest product of errors in one direction that passes without a caution."""

_WELL_NOISE = "the classical noise that stirs the spin in the product's well"


class Doubt(NamedTuple):
    """A cause and the one change that removes it. If ``fatal``, the rate has no meaning at all."""

    cause: str
    remedy: str
    fatal: bool = False

    def __str__(self) -> str:
        return f"{self.cause}; {self.remedy}"


def soundness(record: Record, estimator: str) -> Soundness | None:
    """Return the regime in which an estimator of this result holds; None for an exact method."""
    method = method_classes()[record.method]
    return (
        method.sound_rates.get(estimator, "hot") if issubclass(method, TrajectoryMethod) else None
    )


def doubts(record: Record, estimator: str) -> list[Doubt]:
    """Return the doubts about one estimator's rate, the gravest first."""
    regime, holds = record.references.regime, soundness(record, estimator)
    if regime is None or holds is None:
        return []
    found = [_of_bias(regime, estimator, holds), _of_coupling(regime, holds), _of_nuclei(regime)]
    if not any(found):
        found = [_of_all_together(regime, estimator, holds, record.config.beta)]
    return [doubt for doubt in found if doubt]


def suits_coupling(record: Record, estimator: str) -> bool:
    """Return whether an estimator is the one for this strength of coupling."""
    regime, holds = record.references.regime, soundness(record, estimator)
    return not (regime and holds and _of_coupling(regime, holds))


def is_lost(record: Record, estimator: str) -> bool:
    """Return whether an estimator's number has no meaning here."""
    return any(doubt.fatal for doubt in doubts(record, estimator))


def _is_hot(regime: Regime) -> bool:
    """Return whether the bath is mere noise to the spin, which every mapping gets right."""
    return max(regime.reorganization_energy, regime.driving_force, 2 * regime.coupling) < 0.6


def _exact_method(regime: Regime) -> str:
    return "use heom" if regime.harmonic else "try heom on a spin-boson model with its Λ and ω"


def _surface_hopping(regime: Regime) -> str:
    """Return the method to turn to from a mean-field one."""
    return _exact_method(regime) if _of_hopping(regime) else "use mash"


def _feels_well_noise(regime: Regime, estimator: str, holds: Soundness) -> bool:
    return (
        holds != "hopping" and estimator not in ("nuclear", "decay") and regime.driving_force >= 3
    )


def _largest_drop(regime: Regime, estimator: str) -> float:
    """Return the driving force over Λ up to which that noise is small; less in a slow solvent."""
    is_slow = estimator == "electronic" and regime.adiabaticity > 4 * regime.landau_zener
    return 0.35 if is_slow else 0.6


def _of_bias(regime: Regime, estimator: str, holds: Soundness) -> Doubt | None:
    if not _feels_well_noise(regime, estimator, holds):
        return None
    if regime.drop > _LOST and regime.driving_force > 6:
        cause = f"at this driving force {_WELL_NOISE} outweighs the reaction"
        return Doubt(cause, _surface_hopping(regime), fatal=True)
    if regime.drop > _largest_drop(regime, estimator):
        return Doubt(f"at this driving force {_WELL_NOISE} adds to it", _surface_hopping(regime))
    return None


def _of_coupling(regime: Regime, holds: Soundness) -> Doubt | None:
    instead = _surface_hopping(regime)
    if _is_hot(regime):
        return None
    if holds == "hopping":
        return _of_hopping(regime)
    if holds == "hot":
        side = "weak" if regime.adiabaticity < _ADIABATIC else "strong"
        return Doubt(f"at {side} coupling this method's mean field gives no reliable rate", instead)
    is_strong = regime.landau_zener > _STRONG_PASSAGE
    if holds == "weak" and (is_strong or regime.adiabaticity > _SLOW_SOLVENT):
        cause = "the coupling is too strong" if is_strong else "the solvent is too slow"
        return Doubt(f"{cause} for this estimator, which holds for a rare, quick passage", instead)
    if holds == "strong" and regime.adiabaticity < _ADIABATIC:
        factor = _recrossing_excess(regime)
        cause = (
            f"the coupling is too weak for this estimator, which may be {factor:.2g} times too high"
        )
        return Doubt(cause, instead)
    return _of_hopping(regime) if holds == "strong" else None


def _recrossing_excess(regime: Regime) -> float:
    """Return the factor by which the ellipsoid's nuclear and side rates are too high."""
    return 1 + 0.65 / max(regime.adiabaticity, 1e-12)


def _inverted_coupling(regime: Regime) -> float:
    """Return an inverted reaction's coupling over the largest that hopping gets right, or 0."""
    if regime.drop <= 1.1 or regime.driving_force <= 3:
        return 0.0
    return max(regime.landau_zener / _WEAK_INVERTED[0], regime.adiabaticity / _WEAK_INVERTED[1])


def _of_hopping(regime: Regime) -> Doubt | None:
    if _inverted_coupling(regime) > 1:
        cause = (
            "the reaction is inverted and not weakly coupled, where it is up to five times too low"
        )
        return Doubt(cause, _exact_method(regime))
    if regime.barrier < 1 and regime.adiabaticity > 1 and regime.reorganization_energy > 8:
        cause = "the coupling is strong and there is no barrier, so the decay has no single rate"
        return Doubt(cause, f"{_exact_method(regime)}, or the relaxation task for the whole curve")
    return None


def _of_nuclei(regime: Regime) -> Doubt | None:
    cause = regime.quantum_nuclei
    return Doubt(cause, _quantum_method(regime)) if cause else None


def _quantum_method(regime: Regime) -> str:
    method = "golden-rule" if regime.adiabaticity < 0.15 else "heom"
    if regime.adiabaticity >= 0.15 and regime.reorganization_energy > 70:
        method = "golden-rule, which is an upper bound here"
    own = "" if regime.harmonic else "on a spin-boson model with these wells' Λ and ω, "
    return f"{own}use {method} (mash gives the rate for classical nuclei)"


def _of_all_together(regime: Regime, estimator: str, holds: Soundness, beta: float) -> Doubt | None:
    """Return a doubt if errors that each pass alone push the rate the same way, and too far."""
    errors = list(_small_errors(regime, estimator, holds, beta))
    for side, sign in (("low", -1), ("high", 1)):
        factors = {cause: f**sign for cause, f in errors if f**sign > 1.03}
        if len(factors) > 1 and (total := math.prod(factors.values())) > _TOGETHER:
            causes = " and ".join(f"{cause} ({f:.2f} times)" for cause, f in factors.items())
            cause = f"{causes} together may put this rate {total:.2g} times too {side}"
            is_quantum = "classical nuclei" in factors
            return Doubt(cause, _quantum_method(regime) if is_quantum else _surface_hopping(regime))
    return None


def _small_errors(
    regime: Regime, estimator: str, holds: Soundness, beta: float
) -> Iterator[tuple[str, float]]:
    """Yield each cause of error with the factor by which it multiplies the rate.

    Where only a threshold is known, the error is taken to reach QUANTUM_FACTOR there, as a square.
    """
    yield "classical nuclei", 1 / (regime.quantum_factor or 1)
    if _is_hot(regime):
        return
    if holds == "weak":
        yield "a fast solvent", 1 / (1 + _FAST_SOLVENT * beta / regime.passage_time)
        yield "strong coupling", QUANTUM_FACTOR ** -((regime.landau_zener / _STRONG_PASSAGE) ** 2)
        yield "a slow solvent", QUANTUM_FACTOR ** ((regime.adiabaticity / _SLOW_SOLVENT) ** 2)
    else:
        yield "an inverted reaction", QUANTUM_FACTOR ** -(_inverted_coupling(regime) ** 2)
    if holds == "strong":
        yield "weak coupling", _recrossing_excess(regime)
    if _feels_well_noise(regime, estimator, holds):
        nearness = regime.drop / _largest_drop(regime, estimator)
        yield "noise in the product's well", QUANTUM_FACTOR ** (nearness**2)
