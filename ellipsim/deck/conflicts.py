"""Problems between the times of a deck, which are each valid alone."""

from collections.abc import Iterator

from ellipsim import schema
from ellipsim.notation import Notation


def time_conflicts(task: schema.TaskTable, dt: float | None, notation: Notation) -> Iterator[str]:
    """Yield the problems between t_max, the interval and the time step, if one is used."""
    form = notation.typed_time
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
    if dt and not _is_whole(steps := task.interval / dt):
        yield (
            f"run.dt: must divide task.interval = {form(task.interval)}, as "
            f"{form(task.interval / (int(steps) + 1))} does; or leave it out"
        )


def _is_whole(ratio: float) -> bool:
    return ratio > 0.5 and abs(ratio - round(ratio)) < 1e-7 * ratio
