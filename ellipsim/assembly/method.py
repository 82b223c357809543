"""Building the method that a deck names."""

import numpy as np

from ellipsim import schema
from ellipsim.algebra import Vector
from ellipsim.methods.base import Method, Request
from ellipsim.methods.catalogue import method_classes
from ellipsim.models.base import Model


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
