"""Energies so large that their unit is probably a slip, such as eV typed for cm⁻¹."""

from collections.abc import Iterator

import numpy as np

from ellipsim import units
from ellipsim.notation import ELECTRONVOLT
from ellipsim.schema.config import Config

_LARGEST = 15.0
"""In eV. No molecule has a vibration, a coupling or a reorganization energy of that size."""

_KEYS = ("delta", "disorder", "frequencies", "omega", "omega_c", "reorganization_energy")


def unit_slips(config: Config) -> Iterator[str]:
    """Yield a warning for each such energy of a deck in physical units."""
    for key, value in config.dotted.items() if config.physical else ():
        table, _, name = key.rpartition(".")
        if name not in _KEYS or not value:
            continue
        unit = table == "model" and config.dotted.get("model.unit")  # if it is recorded as typed
        size = np.abs(value).max() * (units.convert(1.0, unit, "energy") if unit else 1)
        if (electronvolts := size / ELECTRONVOLT) > _LARGEST:
            yield f"{key}: {electronvolts:.4g} eV is far too large for a molecule. Check its unit"
