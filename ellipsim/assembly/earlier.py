"""Continuing a result of an earlier version, whose defaults may not be today's."""

from dataclasses import replace
from typing import Any, TypeVar

from ellipsim import schema
from ellipsim.schema.config import Config
from ellipsim.tasks.catalogue import task_class

T = TypeVar("T", bound=schema.Table)


def with_choices_of(old: Config, settings: schema.Settings) -> schema.Settings:
    """Return the settings with the old result's values for the defaults that have changed."""
    if old.method != settings.method.kind or old.task != settings.task.kind:
        return settings
    task = filled(settings.task, **task_class(old.task).earlier_keys(old))
    baths, recorded = settings.baths, old.baths
    if len(baths) == len(recorded):
        baths = tuple(
            filled(bath, modes=was["modes"]) if _had_equal_shares(bath, was) else bath
            for bath, was in zip(baths, recorded, strict=True)
        )
    had_controls = old.tables.get("run", {}).get("control_variates", False)
    run = filled(settings.run, control_variates=had_controls)
    tolerance = old.tables["method"].get("tolerance")
    method = filled(settings.method, tolerance=tolerance) if tolerance else settings.method
    return replace(settings, method=method, task=task, baths=baths, run=run)


def _had_equal_shares(bath: schema.BathTable, was: dict[str, Any]) -> bool:
    return isinstance(bath, schema.OhmicBath | schema.TabulatedBath) and "refinement" not in was


def filled(table: T, **values: Any) -> T:
    """Return a table with these values for the keys that its deck left out."""
    unset = {key: value for key, value in values.items() if key not in table.model_fields_set}
    return table.model_copy(update=unset)
