"""Problems between the values of a deck, which are each valid alone."""

from collections.abc import Iterator

from ellipsim import schema
from ellipsim.notation import Notation
from ellipsim.schema.terms import Form, Question


def start_conflicts(
    model: schema.ModelTable, has_packet: bool, has_baths: bool, task: schema.TaskTable | None
) -> Iterator[str]:
    """Yield the problems between a model, its [wavepacket] and its temperature."""
    is_thermal = model.form is not Form.PACKET and not has_packet
    if has_packet and not model.takes_packet:
        yield f"wavepacket: the {model.kind} model has no coordinates of its own; remove the table"
    elif model.beta or model.temperature:
        return
    elif has_baths:
        yield "model.temperature: is missing, and the bath needs it (or model.beta)"
    elif is_thermal and task and task.question is Question.SCATTERING:
        yield "wavepacket: is missing; write [wavepacket], with its position, momentum and width"
    elif is_thermal:
        yield (
            "model.beta and model.temperature: give exactly one of the two for a thermal start, "
            "or else add a [wavepacket]"
        )


def time_conflicts(task: schema.TaskTable, dt: float | None, notation: Notation) -> Iterator[str]:
    """Yield the problems between t_max, the interval and the time step, if one is used."""
    form = notation.typed_time
    if not (interval := task.spacing):
        return
    lags = task.t_max / interval if task.t_max else 1
    if lags > schema.MOST_TIMES:
        yield (
            f"task.interval: gives {lags:.3g} output times, and the limit is {schema.MOST_TIMES}. "
            "Use a longer interval or a shorter task.t_max"
        )
    elif not _is_whole(lags):
        nearest = max(1, round(lags)) * interval
        yield f"task.t_max: must be a whole number of intervals, such as {form(nearest)}"
    if dt and not _is_whole(steps := interval / dt):
        yield (
            f"run.dt: must divide task.interval = {form(interval)}, as "
            f"{form(interval / (int(steps) + 1))} does; or leave it out"
        )


def _is_whole(ratio: float) -> bool:
    return ratio > 0.5 and abs(ratio - round(ratio)) < 1e-7 * ratio
