"""Building the rate task: the surface, the umbrella, the filter and the estimators that apply."""

from typing import Any

import numpy as np

from ellipsim.deck import schema
from ellipsim.engine.step import Integrator
from ellipsim.errors import SettingError
from ellipsim.methods.mapping import TrajectoryMethod
from ellipsim.models.profile import HIGHEST_BARRIER, Profile
from ellipsim.tasks.rates.crossing import Crossing
from ellipsim.tasks.rates.task import ESTIMATORS, Rate

FILTER_WIDTH = 0.4
"""In units of β. Precession at 2|H| is then damped faster than exp(β|H|) makes it common."""


def filter_width(table: schema.RateTask, beta: float) -> float:
    """Return the width of the Gaussian that smooths F(t) and σ3(t)."""
    return table.filter_width or FILTER_WIDTH * beta


def build_rate(
    table: schema.RateTask, integrator: Integrator, t_max: float, interval: float
) -> tuple[Rate, dict[str, Any]]:
    """Return the task, and the values that it derived for keys that the deck left out."""
    model, method, coordinate = (
        integrator.model,
        integrator.method,
        _coordinate(table, integrator.model.names),
    )
    profile = model.profile(method.log_weight, method.max_spin, coordinate)
    centre, mixing = model.seam(coordinate, profile)
    surface = centre if table.dividing_surface is None else table.dividing_surface
    smoothing = filter_width(table, model.beta)
    if method.stationary and smoothing < 1.5 * integrator.dt:
        raise SettingError(
            f"run.dt: must be below {smoothing / 1.5:.3g} to resolve task.filter_width = "
            f"{smoothing:.3g}; or leave it out"
        )
    if min(profile.at(centre), profile.at(surface)) < profile.log_p.max() - HIGHEST_BARRIER:
        raise SettingError(
            f"task.dividing_surface: the crossing lies more than {HIGHEST_BARRIER} kT up, which is "
            "the limit. Check the surface and the temperature"
        )
    blur = model.displacement(coordinate, smoothing)  # the filter sees y only to within this
    natural = max(np.hypot(mixing, blur), 8 * (profile.y[1] - profile.y[0]))
    width = table.umbrella_width or float(f"{natural:.3g}")
    if width < 2 * (profile.y[1] - profile.y[0]):
        raise SettingError(f"task.umbrella_width: is too narrow; the default is {natural:.3g}")
    crossing = Crossing(model, method, coordinate, profile, surface, centre, width, smoothing)
    estimators, left_out = _estimators(table, _obstacles(crossing, profile), method)
    derived = {
        "estimators": list(estimators),
        "coordinate": model.names[coordinate],
        "dividing_surface": surface,
        "umbrella_width": width,
        "filter_width": smoothing,
    }
    return Rate(
        integrator, interval, round(t_max / interval), crossing, estimators, left_out
    ), derived


def _coordinate(table: schema.RateTask, names: tuple[str, ...]) -> int:
    if table.coordinate is None and len(names) == 1:
        return 0
    if table.coordinate not in names:
        raise SettingError(
            f"task.coordinate: name the reaction coordinate. Allowed: {', '.join(names)}"
        )
    return names.index(table.coordinate)


def _obstacles(crossing: Crossing, profile: Profile) -> dict[str, str]:
    """Return the estimators that mean nothing here, each with the reason and the way out."""
    barrier = profile.barrier()
    if barrier is None:
        return {
            "nuclear": "the free energy has a single well (as in the inverted regime, 2|ε| > Λ), "
            "so no dividing surface separates the states. An ellipsoid's other estimators still run"
        }
    if not profile.wells[0] < crossing.surface < profile.wells[-1]:
        raise SettingError(
            f"task.dividing_surface: must lie between the wells at {profile.wells[0]:.4g} and "
            f"{profile.wells[-1]:.4g}; the top of the barrier is at {barrier[1]:.4g}"
        )
    if not crossing.speed:
        return {"nuclear": "a Debye continuum has no velocity for a nuclear flux. Set bath.modes"}
    return {}


def _estimators(
    table: schema.RateTask, obstacles: dict[str, str], method: TrajectoryMethod
) -> tuple[tuple[str, ...], dict[str, str]]:
    """Return the estimators to run, and the reasons for those that the default leaves out."""
    offered = method.rate_estimators
    wanted = [*(table.estimators or (name for name in offered if name not in obstacles))]
    lacking = f"{method.kind} has only {' and '.join(offered)}"
    reasons = {n: lacking for n in ESTIMATORS if n not in offered} | obstacles
    if refused := [name for name in wanted or ["nuclear"] if name in reasons]:
        raise SettingError(*(f"task.estimators: no {n} rate: {reasons[n]}" for n in refused))
    return tuple(n for n in ESTIMATORS if n in wanted), {} if table.estimators else obstacles
