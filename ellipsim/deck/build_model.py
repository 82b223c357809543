"""Building the model that a deck describes."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ellipsim.deck import schema
from ellipsim.deck.schema import Settings, kind_of
from ellipsim.errors import SettingError
from ellipsim.models.base import Model
from ellipsim.models.baths import Bath, Brownian, Debye
from ellipsim.models.spin_boson import SpinBoson

DEEPEST_WELLS = 1e7
"""The largest βΛ, which bounds the size of the quadrature."""


@dataclass(frozen=True)
class BuiltModel:
    """A model, with its tables as they are recorded: every default and alternative filled in."""

    model: Model
    config: dict[str, Any]
    warnings: list[str] = field(default_factory=list)


def recorded(table: schema.Table) -> dict[str, Any]:
    """Return a table's kind and keys."""
    return {"kind": kind_of(table), **table.model_dump()}


def build_model(settings: Settings, folder: Path) -> BuiltModel:
    """Return the model of a deck whose files lie relative to ``folder``."""
    table, beta = settings.model, settings.model.inverse_temperature
    config = recorded(table) | {"beta": beta, "temperature": 1 / beta}
    assert isinstance(table, schema.SpinBosonModel)
    baths, records = zip(*(_bath(bath) for bath in settings.baths), strict=True)
    if beta * sum(bath.reorganization_energy for bath in baths) > DEEPEST_WELLS:
        raise SettingError(
            f"bath.reorganization_energy: is above the limit of {DEEPEST_WELLS:g} kT. "
            "Check it and the temperature"
        )
    model = SpinBoson(beta, table.delta, table.epsilon, baths)
    return BuiltModel(model, {"model": config, "bath": [*records] if records[1:] else records[0]})


def _bath(table: schema.BathTable) -> tuple[Bath, dict[str, Any]]:
    strength, record = table.reorganization_energy or 0.0, recorded(table)
    if isinstance(table, schema.DebyeBath):
        bath: Bath = Debye(2 * table.eta if table.eta else strength, table.modes, table.omega_c)
        record["eta"] = bath.reorganization_energy / 2
    else:
        assert isinstance(table, schema.BrownianBath)
        bath = Brownian(strength, table.modes, table.omega, table.gamma)
    return bath, record | {"reorganization_energy": bath.reorganization_energy}
