"""Why a rate by trajectories may be far from the true one, judged from the model's regime.

The thresholds are calibrated against HEOM by benchmarks/recommended_rates.py, so that a rate
without a doubt is within a factor of 1.5.
"""

from typing import NamedTuple

from ellipsim.exact.regime import Regime
from ellipsim.methods.catalogue import method_classes
from ellipsim.methods.mapping import Soundness, TrajectoryMethod
from ellipsim.results.record import Record

_LOST = 0.9
"""The driving force over Λ from which the noise in the product's well swamps a spin's flux."""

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


def _of_bias(regime: Regime, estimator: str, holds: Soundness) -> Doubt | None:
    if holds == "hopping" or estimator in ("nuclear", "decay") or regime.driving_force < 3:
        return None
    if regime.drop > _LOST and regime.driving_force > 6:
        cause = f"at this driving force {_WELL_NOISE} outweighs the reaction"
        return Doubt(cause, _surface_hopping(regime), fatal=True)
    rough = estimator == "electronic" and regime.adiabaticity > 4 * regime.landau_zener
    if regime.drop > (0.35 if rough else 0.6):
        return Doubt(f"at this driving force {_WELL_NOISE} adds to it", _surface_hopping(regime))
    return None


def _of_coupling(regime: Regime, holds: Soundness) -> Doubt | None:
    instead = _surface_hopping(regime)
    if _is_hot(regime):
        return None
    if holds == "hopping":
        return _of_hopping(regime)
    if holds == "hot":
        side = "weak" if regime.adiabaticity < 1.7 else "strong"
        return Doubt(f"at {side} coupling this method's mean field gives no reliable rate", instead)
    if holds == "weak" and (regime.landau_zener > 1.3 or regime.adiabaticity > 2.5):
        cause = (
            "the coupling is too strong" if regime.landau_zener > 1.3 else "the solvent is too slow"
        )
        return Doubt(f"{cause} for this estimator, which holds for a rare, quick passage", instead)
    if holds == "strong" and regime.adiabaticity < 1.7:
        factor = 1 + 0.65 / max(regime.adiabaticity, 1e-12)
        cause = (
            f"the coupling is too weak for this estimator, which may be {factor:.2g} times too high"
        )
        return Doubt(cause, instead)
    return _of_hopping(regime) if holds == "strong" else None


def _of_hopping(regime: Regime) -> Doubt | None:
    strong = regime.landau_zener > 0.07 or regime.adiabaticity > 0.5
    if regime.drop > 1.1 and regime.driving_force > 3 and strong:
        cause = (
            "the reaction is inverted and not weakly coupled, where it is up to five times too low"
        )
        return Doubt(cause, _exact_method(regime))
    if regime.barrier < 1 and regime.adiabaticity > 1 and regime.reorganization_energy > 8:
        cause = "the coupling is strong and there is no barrier, so the decay has no single rate"
        return Doubt(cause, f"{_exact_method(regime)}, or the relaxation task for the whole curve")
    return None


def _of_nuclei(regime: Regime) -> Doubt | None:
    if not (cause := regime.quantum_nuclei):
        return None
    method = "golden-rule" if regime.adiabaticity < 0.15 else "heom"
    if regime.adiabaticity >= 0.15 and regime.reorganization_energy > 70:
        method = "golden-rule, which is an upper bound here"
    own = "" if regime.harmonic else "on a spin-boson model with these wells' Λ and ω, "
    return Doubt(cause, f"{own}use {method} (mash gives the rate for classical nuclei)")
