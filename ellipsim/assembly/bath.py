"""Building the baths that a deck describes."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ellipsim import schema
from ellipsim.assembly.data_baths import data_bath, paths_of
from ellipsim.assembly.files import DeckFiles, Remarks
from ellipsim.assembly.modes import ModeNeeds
from ellipsim.errors import SettingError
from ellipsim.methods.base import Solver
from ellipsim.methods.catalogue import method_classes
from ellipsim.models.base import Model
from ellipsim.models.baths import Bath, Brownian, Debye, Ohmic
from ellipsim.models.gap_series import GapBath
from ellipsim.models.spin_boson import SpinBoson
from ellipsim.schema import Settings, recorded

DEEPEST_WELLS = 1e7
"""The largest βΛ, which bounds the size of the quadrature."""

_QUANTUM_FREQUENCY, _QUANTUM_SHARE = 2.0, 0.3
"""A bath is too quantum if βω is above the first for more than the second's share of Λ."""


def build_baths(
    settings: Settings, files: DeckFiles, needs: Callable[[float], ModeNeeds], remarks: Remarks
) -> tuple[list[Bath], Any]:
    """Return the baths, and their record. ``needs`` takes the Λ of them all."""
    beta, count = settings.model.inverse_temperature, len(settings.baths)
    labels = [schema.bath_name(k, count) for k in range(count)]
    for label, table in zip(labels, settings.baths, strict=True):
        remarks.warnings += _of_classical(label, settings) if table.classical else []
    built = [
        build_bath(label, table, files, beta, remarks)
        for label, table in zip(labels, settings.baths, strict=True)
    ]
    total = sum(bath.reorganization_energy for bath, _ in built)
    if beta * total > DEEPEST_WELLS:
        raise SettingError(
            f"bath.reorganization_energy: is above the limit of {DEEPEST_WELLS:g} kT. "
            "Check it and the temperature"
        )
    baths, records = [], []
    for label, table, (bath, derived) in zip(labels, settings.baths, built, strict=True):
        bath = needs(total).met_by(label, bath, remarks.warnings)
        refined = {"refinement": list(bath.refinement)} if bath.refinement else {}
        baths.append(bath)
        records.append(recorded(table) | derived | {"modes": bath.modes} | refined)
    if sum(bath.modes or 0 for bath in baths) > schema.MOST_MODES:
        raise SettingError(f"bath.modes: the limit for all baths together is {schema.MOST_MODES}")
    return baths, records if records[1:] else records[0]


def _of_classical(name: str, settings: Settings) -> list[str]:
    """Refuse a classical bath to a quantum method that cannot freeze it, and warn of any other."""
    method = method_classes()[schema.kind_of(settings.method)]
    if method.freezes_baths:
        return []
    if issubclass(method, Solver):
        is_rate = isinstance(settings.task, schema.RateTask)
        raise SettingError(
            f"{name}.classical: {method.kind} treats every bath as quantum. Remove the key"
            + (", or use golden-rule" if is_rate else "")
        )
    return [
        f"{name}.classical: trajectories have classical nuclei, but let them move during a "
        "transition, so the key does not change them. Only golden-rule freezes a bath"
    ]


def build_bath(
    name: str, table: schema.BathTable, files: DeckFiles, beta: float, remarks: Remarks
) -> tuple[Bath, dict[str, Any]]:
    """Return a bath, and the keys that are derived from it."""
    strength, derived = table.reorganization_energy or 0.0, dict[str, Any]()
    match table:
        case schema.DebyeBath():
            bath: Bath = Debye(2 * table.eta if table.eta else strength, table.modes, table.cutoff)
            derived |= {"eta": bath.reorganization_energy / 2, "omega_c": table.cutoff}
        case schema.BrownianBath():
            bath = Brownian(strength, table.modes, table.omega, table.gamma)
        case schema.OhmicBath():
            per_xi = 2 * table.omega_c * math.gamma(table.exponent)
            strength = table.xi * per_xi if table.xi else strength
            bath = Ohmic(strength, table.modes, table.omega_c, table.exponent)
            derived["xi"] = strength / per_xi
        case schema.DataBath():
            read = data_bath(name, table, files, beta)
            bath = replace(read.bath, modes=table.modes or read.bath.modes)
            remarks.warnings += [f"{name}.file: {text}" for text in read.warnings]
            if table.file:
                derived["checksum"] = read.checksum
                remarks.notes.append(f"{name}.file: {paths_of(table, files)}: {read.account}")
            elif isinstance(table, schema.NormalModesBath):
                derived["huang_rhys"] = table.factors
            if table.reorganization_energy is not None:
                if strength and not bath.reorganization_energy:
                    raise SettingError(f"{name}.reorganization_energy: no mode has any to scale")
                bath = replace(bath, reorganization_energy=strength)
    bath = replace(bath, classical=True) if table.classical else bath
    return bath, derived | {"reorganization_energy": bath.reorganization_energy}


def noise_warnings(model: SpinBoson) -> list[str]:
    """Return a warning if the statistical error of Λ matters to a rate, going by Marcus's."""
    measured = [
        bath.statistics.reorganization_energy_error
        for bath in model.baths
        if isinstance(bath, GapBath)
        and bath.reorganization_energy == bath.statistics.reorganization_energy
    ]
    error, strength = math.hypot(*measured), model.reorganization_energy
    slope = 1 / (2 * strength) + model.beta * (1 - (2 * model.epsilon / strength) ** 2) / 4
    if abs(slope) * error < 0.02:
        return []
    return [
        f"bath.file: the trajectory gives Λ to ±{error / strength:.1%}. That moves a rate by about "
        f"{abs(slope) * error:.0%}, which its error bar does not include"
    ]


def quantum_warnings(baths: Sequence[Bath], beta: float) -> list[str]:
    """Return a warning if classical nuclei cannot stand for these baths."""
    total, edge = sum(b.reorganization_energy for b in baths), np.array([_QUANTUM_FREQUENCY / beta])
    quantum = [bath for bath in baths if not bath.classical]
    fast = sum(b.reorganization_energy * (1 - b.share_below(edge)[0]) for b in quantum)
    if not baths or fast <= _QUANTUM_SHARE * total:
        return []
    return [
        f"bath: {fast / total:.0%} of Λ lies at βħω > {_QUANTUM_FREQUENCY:g}, which is too quantum "
        "for classical nuclei: zero-point motion and tunnelling are missing from the result"
    ]


def check_wigner_start(models: Iterable[Model]) -> None:
    """Refuse a Wigner start unless all the nuclei are discrete harmonic modes."""
    for model in models:
        if not isinstance(model, SpinBoson):
            raise SettingError(
                'task.bath_state: "wigner" is for the harmonic baths of the built-in models; '
                'use "classical"'
            )
        if model.motions:
            raise SettingError(
                'task.bath_state: "wigner" needs modes for every bath; or use "classical"'
            )


def sweep_warnings(points: Sequence[schema.Settings]) -> list[str]:
    """Return a warning if one run's gap is read at several temperatures."""
    seen: dict[str, set[float]] = {}
    for point in points:
        for bath in point.baths:
            if isinstance(bath, schema.GapBath) and not (
                bath.temperature or bath.reorganization_energy
            ):
                seen.setdefault(str(bath.file), set()).add(point.model.inverse_temperature)
    return [
        f"bath.temperature: {file} is read as a run at each temperature of the sweep, so Λ changes "
        "with it. Give the temperature of the run"
        for file, betas in seen.items()
        if len(betas) > 1
    ]
