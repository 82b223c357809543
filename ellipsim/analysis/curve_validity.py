"""Why a curve by trajectories may be far from the true one.

Each cause has a rough measure of the error that it makes. They are calibrated against HEOM by
benchmarks/curves.py, so that a curve without a caution is within 0.1.
"""

import math
from collections.abc import Iterator

import numpy as np

from ellipsim.exact.references import References
from ellipsim.exact.regime import Regime
from ellipsim.methods.base import Solver
from ellipsim.methods.catalogue import method_classes
from ellipsim.methods.spin.mapping import TrajectoryMethod
from ellipsim.results.record import Record
from ellipsim.schema.config import Config

_STRONG = 0.7
"""The βΔ from which the master equation does harm."""

_QUANTUM_GAP = 2.8
"""In kT. A start from one state has far more of it to shed than a thermal fluctuation has."""

_DEEP_WELLS = "the wells are too deep for a mean field, so the decay may be far off"

_HOT_MODES = 1.2
"""The energy of the modes over kT from which a Wigner start heats the spin."""


def curve_cautions(record: Record) -> list[str]:
    """Return what casts doubt on a result's curves. Each begins with the name of its curve."""
    found = expected_cautions(record.config, record.references)
    if record.started and "memory" in record.data and (master := record.master_curve()):
        if master.leftover:
            found.append(
                f"K33_master: its kernel is still {master.leftover:.0%} of its start where the "
                "record ends; raise task.memory_time"
            )
        if master.rate.value < -2 * master.rate.error:
            found.append("K33_master: its kernel gives no decay; use heom or mash")
        elif master.rate.value < 2 * master.rate.error:
            found.append("K33_master: its decay is lost in the noise; use more trajectories")
    return found


def expected_cautions(config: Config, known: References) -> list[str]:
    """Return the cautions that need no trajectories."""
    method = method_classes()[config.method]
    if config.sites and not issubclass(method, Solver):
        return [f"populations: {text}" for text in _of_sites(config, known)][:1]
    if config.task == "rate" or not issubclass(method, TrajectoryMethod):
        return []
    name = "K33" if config.task == "correlation" else "⟨σ3⟩"
    shared = list(_of_nuclei(config, known))
    own = list(_of_mapping(config, known, method))
    gravest = shared + own if known.wigner_heating else own + shared
    found = [f"{name}: {text}" for text in gravest[:1]]
    if config.memory_interval:
        if _coupling(config, known) > _STRONG:
            shared.insert(0, "the coupling is strong, where the master equation does harm; use K")
        found += [f"K33_master: {text}" for text in shared[:1]]
    return found


def _of_sites(config: Config, known: References) -> Iterator[str]:
    """These go by the spread of an exciton's levels, and are rougher than those for two states."""
    if not known.baths:
        return
    yield from _of_nuclei(config, known)
    thermal = np.array(known.site_populations)
    if config.method != "multistate-mash":
        unevenness = np.ptp(np.log(thermal + 1e-9)) if config.method == "spin-lsc" else 99
        if abs(thermal - 1 / config.sites).max() > 0.07 and unevenness > 2.5:
            yield "a mean field misses these thermal populations; use multistate-mash or heom"
        strength = 2 * config.beta * sum(bath.reorganization_energy for bath in known.baths)
        if _depth(strength) > 0.3:  # a pair of sites has Λ = 2λ
            yield f"{_DEEP_WELLS}; use multistate-mash or heom"
    spread = config.beta * np.ptp(np.linalg.eigvalsh(config.tables["model"]["hamiltonian"]))
    if spread > _QUANTUM_GAP and not known.wigner_heating:
        yield (
            f"the levels span {spread:.2g} kT, which a quantum bath takes up at another rate than "
            "a classical one; check against heom"
        )


def _depth(strength: float) -> float:
    """Return how deep the wells of this βΛ are to a mean field, from 0 to 1."""
    return strength**2 / (strength**2 + 12)


def _coupling(config: Config, known: References) -> float:
    """Return βΔ."""
    if known.regime:
        return known.regime.coupling
    return config.beta * (math.hypot(*known.coupling) if known.coupling else known.strongest_field)


def _amplitude(config: Config, known: References) -> float:
    """Return how far the exact curve has to fall. A relaxation is taken to start at ±1."""
    if known.initial is None:
        return 1.0 if config.task == "correlation" else 2.0
    mean = known.initial[0][3]
    return known.initial[3][3] - mean**2 if config.task == "correlation" else 1 + abs(mean)


def _has_time_to_react(config: Config, regime: Regime) -> bool:
    return regime.coupling**2 * config.time[-1] / config.beta > 0.02


def _of_mapping(config: Config, known: References, method: type[TrajectoryMethod]) -> Iterator[str]:
    regime, holds = known.regime, method.sound_rates.get("side", "hot")
    instead = "use mash" + (" or heom" if known.baths else "")
    # The local ellipsoid follows the field, and so changes σ3 with no coupling at all.
    if holds == "hopping" or (holds == "hot" and regime and not _has_time_to_react(config, regime)):
        return
    miss, exact, own = 0.0, known.exact_limit, known.predicted_limit
    if exact is not None and own is not None and known.baths:
        miss = float(abs(own - exact)[3 if config.task == "correlation" else 0, 3])
    if miss > 0.07:
        yield f"{method.label} tends to a limit that is {miss:.2g} from the exact one; {instead}"
    if not method.exact_without_bath and _coupling(config, known) > _STRONG:
        yield f"at this coupling the {method.label} oscillates wrongly; use local-ellipsoid"
    if not regime:
        return
    amplitude = _amplitude(config, known)
    depth = _depth(regime.reorganization_energy)
    if holds == "hot" and miss + max(amplitude, 0.5) * depth > 0.085:
        yield f"{_DEEP_WELLS}; {instead}"
    if holds == "strong" and amplitude**0.5 * depth / (1 + 4 * regime.adiabaticity) > 0.085:
        remedy = "use K33_master" if config.memory_interval else "set task.master_equation = true"
        yield f"the coupling is weak, where the {method.label} decays too fast; {remedy}"


def _of_nuclei(config: Config, known: References) -> Iterator[str]:
    regime = known.regime
    if known.wigner_heating:
        if known.wigner_heating > _HOT_MODES:
            better = ". spin-lsc suffers less than mash" if "mash" in config.method else ""
            yield (
                f"the Wigner start gives the modes {known.wigner_heating:.2g} kT each, which leaks "
                f"into the spin and ends it too hot{better}; use heom"
            )
    elif regime and regime.quantum_factor and _has_time_to_react(config, regime):
        # Two exponentials differ by at most ln(ratio of their rates)/e. In shallow wells the
        # factor tells of motional narrowing, which classical nuclei have too.
        gap = min(abs(math.log(regime.quantum_factor)) / math.e, 1) / (1 + regime.adiabaticity)
        gap /= 1 + regime.reorganization_energy**-2
        splitting = math.hypot(regime.driving_force, 2 * regime.coupling)
        if config.task == "relaxation" and splitting > _QUANTUM_GAP:
            yield (
                f"the states are {splitting:.2g} kT apart, which a quantum bath takes up at "
                "another rate than a classical one" + "; use heom" * regime.harmonic
            )
        if _amplitude(config, known) * gap > 0.055:
            yield (
                f"quantum nuclei would change the rate by a factor of {regime.quantum_factor:.2g}"
                + ("; use heom" if regime.harmonic else "")
            )
