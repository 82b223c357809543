"""Problems between keys that are each valid alone."""

from collections.abc import Iterator
from typing import Any

from ellipsim.deck import schema

_SPHERES = schema.SpinLsc | schema.OptimizedSphere
_ELLIPSOIDS = schema.GlobalEllipsoid | schema.LocalEllipsoid


def conflicts(method: Any, task: Any, run: Any, physical: bool) -> list[str]:
    """Return the problems between tables. One that has problems of its own is None."""
    run = None if isinstance(method, schema.Heom) else run
    found = list(_times(task, run, '"{:.12g} fs"' if physical else "{:.12g}")) if task else []
    if isinstance(method, schema.Heom):
        fixed = (method.depth is not None) + (method.poles is not None)
        if fixed == 1 or (fixed and method.tolerance):
            found.append("method.depth: give both depth and poles, or tolerance, or neither")
    return found + (list(_method_and_task(method, task)) if method and task else [])


def _times(task: Any, run: Any, form: str) -> Iterator[str]:
    lags = task.t_max / task.interval
    if lags > schema.MOST_TIMES:
        yield (
            f"task.interval: gives {lags:.3g} output times, and the limit is {schema.MOST_TIMES}. "
            "Use a longer interval or a shorter task.t_max"
        )
    elif not _is_whole(lags):
        nearest = max(1, round(lags)) * task.interval
        yield f"task.t_max: must be a whole number of intervals, such as {form.format(nearest)}"
    if run and run.dt and not _is_whole(steps := task.interval / run.dt):
        yield (
            f"run.dt: must divide task.interval = {form.format(task.interval)}, as "
            f"{form.format(task.interval / (int(steps) + 1))} does; or leave it out"
        )
    span = getattr(task, "time_average", 0)
    if 0 < span < task.interval:
        yield "task.time_average: must be 0 or at least task.interval, the spacing of the origins"


def _method_and_task(method: Any, task: Any) -> Iterator[str]:
    kind = schema.kind_of(method)
    if isinstance(task, schema.RelaxationTask):
        if isinstance(method, _ELLIPSOIDS):
            yield (
                f"task.kind: {kind} is built for thermal equilibrium, and cannot start from one "
                "electronic state. Use spin-lsc, optimized-sphere, ehrenfest, mash or heom"
            )
    elif isinstance(method, schema.Ehrenfest):
        yield 'task.kind: ehrenfest has no thermal ensemble; use task.kind = "relaxation"'
    elif isinstance(task, schema.RateTask) and isinstance(method, _SPHERES | schema.Heom):
        yield (
            f"task.kind: rare-event sampling needs a stationary ensemble of trajectories, which "
            f'{kind} lacks. Use task.kind = "correlation", whose analysis gives rates over low '
            "barriers, or use an ellipsoid or mash"
        )
    elif getattr(task, "time_average", 0) and isinstance(method, _SPHERES | schema.Mash):
        yield (
            f"task.time_average: {kind} does not start from an ensemble that its dynamics keeps "
            "stationary, so averaging over time origins would give a wrong answer. "
            "Set it to 0 and use more trajectories, or use an ellipsoid"
        )


def _is_whole(ratio: float) -> bool:
    return ratio > 0.5 and abs(ratio - round(ratio)) < 1e-7 * ratio
