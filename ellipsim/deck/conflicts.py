"""Problems between keys that are each valid alone."""

import math
from collections.abc import Callable, Iterator, Sequence

from ellipsim import schema
from ellipsim.errors import either
from ellipsim.excitons.relaxation import METHODS as EXCITON_METHODS
from ellipsim.methods.base import Method, Solver
from ellipsim.methods.catalogue import method_classes
from ellipsim.methods.spin.mapping import TrajectoryMethod
from ellipsim.notation import Notation


def conflicts(
    table: schema.Table | None,
    task: schema.TaskTable | None,
    run: schema.Run | None,
    physical: bool,
) -> list[str]:
    """Return the problems between the method's ``table``, the task and [run].

    A table that has problems of its own is None.
    """
    method = method_classes()[schema.kind_of(table)] if table else None
    run = None if method and issubclass(method, Solver) else run
    found = list(_times(task, run, Notation(physical).typed_time)) if task else []
    return found + (list(_method_and_task(method, task)) if method and task else [])


def site_conflicts(
    model: schema.Table | None,
    baths: Sequence[schema.BathTable | None],
    method: schema.Table | None,
    task: schema.TaskTable | None,
) -> list[str]:
    """Return what the exciton model cannot do, and what only it can."""
    named = {schema.bath_name(k, len(baths)): bath for k, bath in enumerate(baths) if bath}
    kind = schema.kind_of(method) if method else None
    if model is None:
        return []
    if not isinstance(model, schema.ExcitonModel):
        found = [f"{name}.sites: is for the exciton model" for name, b in named.items() if b.sites]
        return found + ["method.kind: multistate-mash is for the exciton model; use mash"] * (
            kind == "multistate-mash"
        )
    works = f"Use the relaxation task, by {either([*EXCITON_METHODS, 'heom'])}"
    if kind and kind not in (*EXCITON_METHODS, "heom"):
        return [
            f"method.kind: {kind} is for the two-level models, and has no form for more than two "
            f"states. {works}"
        ]
    if task and not isinstance(task, schema.RelaxationTask):
        return [f"task.kind: {schema.kind_of(task)} has no form for more than two states. {works}"]
    found = [
        f"{name}.{key}: codes differ by a factor of 4 in what this means for a site. Give the "
        "site's reorganization_energy in its place"
        for name, bath in named.items()
        for key in ("eta", "xi")
        if getattr(bath, key, None)
    ]
    found += [
        f'{name}.convention: must be stated on an exciton model. It is "gap" if a site has '
        "λ = (1/π) ∫ J/ω dω"
        for name, bath in named.items()
        if isinstance(bath, schema.TabulatedBath)
        and not {"convention", "reorganization_energy"} & bath.model_fields_set
    ]
    if isinstance(method, schema.SpinLsc) and not math.isclose(method.radius, 3**0.5):
        found.append("method.radius: is for two states; leave it out")
    return found


def _times(
    task: schema.TaskTable, run: schema.Run | None, form: Callable[[float], str]
) -> Iterator[str]:
    if task.interval is None:
        return
    lags = task.t_max / task.interval if task.t_max else 1
    if lags > schema.MOST_TIMES:
        yield (
            f"task.interval: gives {lags:.3g} output times, and the limit is {schema.MOST_TIMES}. "
            "Use a longer interval or a shorter task.t_max"
        )
    elif not _is_whole(lags):
        nearest = max(1, round(lags)) * task.interval
        yield f"task.t_max: must be a whole number of intervals, such as {form(nearest)}"
    if run and run.dt and not _is_whole(steps := task.interval / run.dt):
        yield (
            f"run.dt: must divide task.interval = {form(task.interval)}, as "
            f"{form(task.interval / (int(steps) + 1))} does; or leave it out"
        )
    for key in ("memory_time", "memory_interval"):
        if getattr(task, key, None) and not getattr(task, "master_equation", False):
            yield f"task.{key}: has no use without task.master_equation = true"
    span = getattr(task, "time_average", 0)
    if 0 < span < task.interval:
        yield "task.time_average: must be 0 or at least task.interval, the spacing of the origins"


def _method_and_task(method: type[Method], task: schema.TaskTable) -> Iterator[str]:
    wanted = schema.kind_of(task)
    if wanted not in method.tasks:
        others = [
            kind
            for kind in schema.KINDS["method"]
            if wanted in method_classes()[kind].tasks and kind != "multistate-mash"
        ]
        own = [f'"{kind}"' for kind in schema.KINDS["task"] if kind in method.tasks]
        yield (
            f"task.kind: {method.kind} {method.limitation}. Use {either(others)} for the {wanted} "
            f"task, or task.kind = {either(own)}"
        )
    elif issubclass(method, TrajectoryMethod) and not method.stationary:
        cause = f"{method.kind} does not start from an ensemble that its dynamics keeps stationary"
        if getattr(task, "time_average", 0):
            yield (
                f"task.time_average: {cause}, so averaging over time origins would give a wrong "
                "answer. Set it to 0 and use more trajectories, or use an ellipsoid"
            )
        if getattr(task, "master_equation", False):
            yield f"task.master_equation: {cause}. Use local-ellipsoid or global-ellipsoid"


def _is_whole(ratio: float) -> bool:
    return ratio > 0.5 and abs(ratio - round(ratio)) < 1e-7 * ratio
