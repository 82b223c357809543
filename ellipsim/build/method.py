"""Building the method that a deck names."""

import numpy as np

from ellipsim.algebra import Vector
from ellipsim.deck import schema
from ellipsim.errors import SettingError
from ellipsim.methods.base import Method, Request
from ellipsim.methods.catalogue import method_classes
from ellipsim.methods.mapping import TrajectoryMethod
from ellipsim.models.base import Model


def build_method(table: schema.Table, model: Model, task: schema.TaskTable) -> Method:
    """Return the method of a deck, if the model has what it needs."""
    cls = method_classes()[schema.kind_of(table)]
    has_momenta = all(motion.inverse_mass for motion in model.motions)
    if issubclass(cls, TrajectoryMethod) and cls.needs_momenta and not has_momenta:
        raise SettingError(
            f"bath.modes: {cls.kind} needs the momenta of the nuclei, and a Debye continuum has "
            "none. Set bath.modes, say to 100"
        )
    bloch = Vector(*task.bloch) if isinstance(task, schema.RelaxationTask) else None
    times = (
        np.linspace(0, task.t_max, task.lags + 1)
        if isinstance(task, schema.CurveTask)
        else np.empty(0)
    )
    request = Request(schema.kind_of(task), times, bloch)
    return cls.for_model(model, request, **table.model_dump())
