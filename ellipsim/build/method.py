"""Building the method that a deck names, which for two of them means a fit to the model."""

import contextlib

from ellipsim.algebra import Vector
from ellipsim.deck import schema
from ellipsim.errors import RunError, SettingError
from ellipsim.methods.base import Method
from ellipsim.methods.ehrenfest import Ehrenfest
from ellipsim.methods.global_ellipsoid import global_ellipsoid
from ellipsim.methods.local_ellipsoid import LocalEllipsoid
from ellipsim.methods.mash import Mash
from ellipsim.methods.sphere import Sphere, optimized_sphere
from ellipsim.models.base import Model
from ellipsim.models.grid import Grid
from ellipsim.models.sampling.landscape import NoEquilibrium

_MAX_SPINS = (3.0, 2.0, 1.75, 1.5, 1.3, 1.15, 1.05)
"""Bounds on |σ| for a fit. A large one may have no equilibrium, where a smaller one has."""


def build_method(table: schema.Table, model: Model, task: schema.TimedTask) -> Method:
    """Return the method of a deck."""
    match table:
        case schema.SpinLsc():
            return Sphere(model.beta, table.radius)
        case schema.Ehrenfest():
            assert isinstance(task, schema.RelaxationTask)
            return Ehrenfest(model.beta, float(Vector(*task.bloch).norm()))
        case schema.Mash():
            if not all(motion.inverse_mass for motion in model.motions):
                raise SettingError(
                    "bath.modes: mash pays for its hops with momentum, and a Debye continuum has "
                    "none. Set bath.modes, say to 100"
                )
            return Mash(model.beta)
        case schema.OptimizedSphere() | schema.GlobalEllipsoid():
            return _fitted(table, model)
    return LocalEllipsoid(model.beta)


def _fitted(table: schema.Table, model: Model) -> Method:
    kind, instead = schema.kind_of(table), "Use local-ellipsoid, which works on any potential"
    if not model.has_quadrature:
        raise SettingError(
            f"method.kind: {kind} is fitted by quadrature, in at most two coordinates. {instead}"
        )
    grid, max_spin = _widest_grid(model)
    try:
        if isinstance(table, schema.OptimizedSphere):
            return optimized_sphere(grid, table.component, max_spin)
        method = global_ellipsoid(grid)
        model.sampler(model.log_density(method.log_weight), method.max_spin)
    except (NoEquilibrium, RunError):
        if max_spin == _MAX_SPINS[0]:
            raise
        raise SettingError(
            f"method.kind: {kind} has no equilibrium on this potential, as it would turn the "
            f"steeper surface upside down. {instead}"
        ) from None
    return method


def _widest_grid(model: Model) -> tuple[Grid, float]:
    for max_spin in _MAX_SPINS:
        with contextlib.suppress(SettingError):
            return model.grid(max_spin), max_spin
    return model.grid(), 1.0
