"""Building the baths that a deck describes."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ellipsim.deck import schema, units
from ellipsim.deck.spectrum_table import LARGEST_TABLE, parse_table
from ellipsim.deck.text import read_text, relative_to
from ellipsim.errors import SettingError
from ellipsim.models.baths import Bath, Brownian, Debye, Ohmic, Tabulated

_QUANTUM_FREQUENCY, _QUANTUM_SHARE = 2.0, 0.3
"""A bath is too quantum if βω is above the first for more than the second's share of Λ."""


def build_bath(
    name: str, table: schema.BathTable, folder: Path, warnings: list[str]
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
        case schema.TabulatedBath():
            bath, derived["checksum"] = _tabulated(name, table, folder, warnings)
    return bath, derived | {"reorganization_energy": bath.reorganization_energy}


def _tabulated(
    name: str, table: schema.TabulatedBath, folder: Path, warnings: list[str]
) -> tuple[Tabulated, str]:
    path = relative_to(folder, table.file)
    try:
        omega, density = parse_table(read_text(path, LARGEST_TABLE))
    except (ValueError, SettingError) as error:
        raise SettingError(f"{name}.file: {path}: {error}") from None
    checksum = hashlib.sha256(np.array([omega, density + 0.0], "<f8").tobytes()).hexdigest()[:16]
    unit = units.convert(1.0, table.unit, "energy") if table.unit else 1.0
    bath = Tabulated.of(unit * omega, unit * np.maximum(density, 0), table.modes)
    found = bath.reorganization_energy
    negative = 4 / np.pi * unit * np.trapezoid(np.maximum(-density, 0) / omega, omega) / found
    if negative > 0.01:
        raise SettingError(
            f"{name}.file: {path}: J is negative, as at ω = {omega[density.argmin()]:g}, for "
            f"{negative:.0%} of Λ. Smooth it, or set those values to 0"
        )
    if negative:
        warnings.append(f"{name}.file: negative values of J, {negative:.1e} of Λ, were taken as 0")
    if 4 / np.pi * unit * density[-1] > 0.02 * found:
        warnings.append(
            f"{name}.file: J is still {density[-1] / density.max():.0%} of its peak where the "
            "table ends, and is taken as 0 beyond, so Λ may be too small"
        )
    if table.reorganization_energy is not None:
        bath = replace(bath, reorganization_energy=table.reorganization_energy)
    return bath, checksum


def quantum_warnings(baths: Sequence[Bath], beta: float) -> list[str]:
    """Return a warning if classical nuclei cannot stand for these baths."""
    total, edge = sum(b.reorganization_energy for b in baths), np.array([_QUANTUM_FREQUENCY / beta])
    fast = sum(b.reorganization_energy * (1 - b.share_below(edge)[0]) for b in baths)
    if not baths or fast <= _QUANTUM_SHARE * total:
        return []
    return [
        f"bath: {fast / total:.0%} of Λ lies at βħω > {_QUANTUM_FREQUENCY:g}, which is too quantum "
        "for classical nuclei: zero-point motion and tunnelling are missing from the result"
    ]
