"""Fitting a mapping to a model's exact averages, on the widest grid that has an equilibrium."""

import contextlib
from collections.abc import Iterator

from ellipsim.errors import RunError, SettingError
from ellipsim.methods.base import Answers
from ellipsim.methods.needs import quadrature
from ellipsim.starts.ensemble import SpinEnsemble
from ellipsim.starts.grid import Grid
from ellipsim.starts.sampling.landscape import NoEquilibrium

_MAX_SPINS = (3.0, 2.0, 1.75, 1.5, 1.3, 1.15, 1.05)
"""Bounds on |σ| for a fit. A large one may have no equilibrium, where a smaller one has."""


def with_quadrature(
    answers: Answers,
) -> Answers:
    """Return the answers of a method, for a relative of it that is fitted."""
    return {question: (quadrature, *needs) for question, needs in answers.items()}


@contextlib.contextmanager
def fitting_grid(kind: str, ensemble: SpinEnsemble) -> Iterator[tuple[Grid, float]]:
    """Yield a grid and the largest |σ| that it holds. A fit that needs more is refused."""
    grid, max_spin = _widest_grid(ensemble)
    try:
        yield grid, max_spin
    except (NoEquilibrium, RunError):
        if max_spin == _MAX_SPINS[0]:
            raise
        raise SettingError(
            f"method.kind: {kind} has no equilibrium on this potential, as it would turn the "
            "steeper surface upside down"
        ).suggesting("no-equilibrium", "local-ellipsoid", "mash") from None


def _widest_grid(ensemble: SpinEnsemble) -> tuple[Grid, float]:
    for max_spin in _MAX_SPINS:
        with contextlib.suppress(SettingError):
            return ensemble.grid(max_spin), max_spin
    return ensemble.grid(), 1.0
