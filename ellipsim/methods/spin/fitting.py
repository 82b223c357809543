"""Fitting a mapping to a model's exact averages, on the widest grid that has an equilibrium."""

import contextlib
from collections.abc import Iterator

from ellipsim.errors import RunError, SettingError
from ellipsim.models.base import Model
from ellipsim.starts.grid import Grid
from ellipsim.starts.sampling.landscape import NoEquilibrium

_MAX_SPINS = (3.0, 2.0, 1.75, 1.5, 1.3, 1.15, 1.05)
"""Bounds on |σ| for a fit. A large one may have no equilibrium, where a smaller one has."""


@contextlib.contextmanager
def fitting_grid(kind: str, model: Model) -> Iterator[tuple[Grid, float]]:
    """Yield a grid and the largest |σ| that it holds. A fit that needs more is refused."""
    instead = "Use local-ellipsoid, which works on any potential"
    if not model.has_quadrature:
        raise SettingError(
            f"method.kind: {kind} is fitted by quadrature, in at most two coordinates. {instead}"
        )
    grid, max_spin = _widest_grid(model)
    try:
        yield grid, max_spin
    except (NoEquilibrium, RunError):
        if max_spin == _MAX_SPINS[0]:
            raise
        raise SettingError(
            f"method.kind: {kind} has no equilibrium on this potential, as it would turn the "
            f"steeper surface upside down. {instead}"
        ) from None


def _widest_grid(model: Model) -> tuple[Grid, float]:
    for max_spin in _MAX_SPINS:
        with contextlib.suppress(SettingError):
            return model.grid(max_spin), max_spin
    return model.grid(), 1.0
