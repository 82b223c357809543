"""Building the method that a deck names."""

import math
from dataclasses import replace

import numpy as np

from ellipsim.algebra import Vector
from ellipsim.deck import schema
from ellipsim.methods.base import Method, Request
from ellipsim.methods.catalogue import method_classes
from ellipsim.methods.mapping import TrajectoryMethod
from ellipsim.models.base import Model

_MOST_CHOSEN_MODES = 1000


def build_method(table: schema.Table, model: Model, task: schema.TaskTable) -> Method:
    """Return the method of a deck."""
    cls = method_classes()[schema.kind_of(table)]
    bloch = Vector(*task.bloch) if isinstance(task, schema.RelaxationTask) else None
    times = (
        np.linspace(0, task.t_max, task.lags + 1)
        if isinstance(task, schema.CurveTask)
        else np.empty(0)
    )
    request = Request(schema.kind_of(task), times, bloch)
    return cls.for_model(model, request, **table.model_dump())


def with_momenta(settings: schema.Settings) -> tuple[schema.Settings, list[str]]:
    """Give each Debye continuum modes, if the method needs momenta. Also return what to say of it.

    The highest of F modes is at 4Fωc/π. It should pass a few kT, or a slow solvent would cross the
    seam in one flight and not by diffusion. And they recur at t = F/ωc.
    """
    cls = method_classes()[schema.kind_of(settings.method)]
    if not (issubclass(cls, TrajectoryMethod) and cls.needs_momenta):
        return settings, []
    baths, notes = list(settings.baths), []
    for k, bath in enumerate(baths):
        if (
            isinstance(bath, schema.DebyeBath)
            and not bath.modes
            and (bath.eta or bath.reorganization_energy)
        ):
            cutoff, beta = bath.cutoff, settings.model.inverse_temperature
            needed = max(40, 4 / (beta * cutoff), 1.1 * cutoff * (settings.task.t_max or 6 * beta))
            count = min(10 * math.ceil(needed / 10), _MOST_CHOSEN_MODES)
            baths[k] = bath.model_copy(update={"modes": count})
            notes.append(
                f"{f'bath.{k}' if baths[1:] else 'bath'}.modes: {cls.kind} needs momenta, which a "
                f"Debye continuum lacks, so it uses {count} modes. Set the key for another number"
            )
    return replace(settings, baths=tuple(baths)), notes
