"""Building the exact quantum calculation."""

from importlib.util import find_spec

import numpy as np

from ellipsim.deck import schema
from ellipsim.errors import SettingError, missing_extra
from ellipsim.models.base import Model
from ellipsim.models.baths import Brownian, Debye
from ellipsim.models.spin_boson import SpinBoson
from ellipsim.tasks.heom import Heom


def build_heom(table: schema.Heom, task: schema.TimedTask, model: Model) -> Heom:
    """Return the HEOM task. It always treats the quantum continuum, whatever ``modes`` says."""
    if not isinstance(model, SpinBoson) or not all(
        isinstance(b, Debye | Brownian) for b in model.baths
    ):
        raise SettingError(
            "method.kind: heom is for the spin-boson model with Debye and Brownian baths; use mash"
        )
    if not model.baths:
        raise SettingError("bath: heom needs a reorganization energy above zero")
    relaxes = isinstance(task, schema.RelaxationTask)
    if not relaxes and model.delta == 0:
        raise SettingError(
            "model.delta: with no coupling heom cannot find the equilibrium; give one"
        )
    if not find_spec("qutip"):
        raise missing_extra('method.kind = "heom"', "heom")
    heom = Heom(
        model,
        times=np.linspace(0, task.t_max, task.lags + 1),
        bloch=np.array(task.bloch) if isinstance(task, schema.RelaxationTask) else None,
        tolerance=table.tolerance or 1e-4,
        fixed=None if table.depth is None or table.poles is None else (table.depth, table.poles),
    )
    heom.check_size()
    return heom
