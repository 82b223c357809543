"""Choosing the method for a rate: the cheapest that is expected to give one without a caution.

The choice goes by the deck and by estimates that are the same on every machine. So a restart or a
shard makes the same one.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ellipsim.analysis.findings import Row
from ellipsim.analysis.kinetics.validity import Judge
from ellipsim.assembly.earlier import filled
from ellipsim.display.text import format_duration
from ellipsim.errors import RunError, SettingError
from ellipsim.exact.solution import Solution
from ellipsim.methods.auto import Auto
from ellipsim.results.record import SolverRecord
from ellipsim.runner.job import Job
from ellipsim.schema import Settings
from ellipsim.schema.table import KINDS
from ellipsim.tasks.catalogue import report_of

_PATIENCE = 180.0
"""The estimated seconds beyond which a method is not started unless it is asked for."""

_QUICK, _ROUGH = 30.0, 0.15
"""If HEOM takes at most these seconds, it replaces a rate whose relative error is above this."""

_TRAJECTORIES = 32768
"""For MASH, unless the deck gives a number."""

_STEP_SECONDS, _MODE_SECONDS, _NUMPY_FACTOR = 2e-8, 4e-11, 10
"""Of one compiled step of MASH, and more for each mode; and how much slower NumPy is."""

Build = Callable[[Settings], Job]


def chosen_job(settings: Settings, build: Build) -> Job:
    """Return the job of the method that ``auto`` stands for in a deck, with the reason in it."""
    if settings.task.question not in Auto.answers:
        return build(settings)  # which refuses it, and names the methods for that task
    refusals: list[SettingError] = []

    def job_by(method: str, **run: int) -> Any:
        changed = replace(
            settings, method=KINDS["method"][method](), run=filled(settings.run, **run)
        )
        try:
            return build(changed)
        except SettingError as refusal:
            refusals.append(refusal)
            return None

    golden = job_by("golden-rule")
    rate, codes = _verdict(golden)
    is_rough = not rate.get("estimator") or rate["forward_error"] > _ROUGH * rate["forward"]
    if golden and "tails" in codes:
        return _because(
            golden, "the high-frequency tail of J(ω) decides this rate, whatever the method"
        )
    if golden and not is_rough:
        is_plain = rate["estimator"] != "resummed"
        why = "the coupling is weak enough for it" if is_plain else "its resummed rate holds here"
        return _because(golden, why)
    why_not = "the golden rule is not accurate here" if golden else "the golden rule does not apply"
    if rate.get("estimator"):
        why_not = f"the golden rule's error would be over {_ROUGH:.0%}"
    heom = job_by("heom")
    seconds = heom.solver.seconds if heom else math.inf
    if heom and seconds < (_QUICK if rate.get("estimator") else _PATIENCE):
        return _because(replace(heom, fallback=golden.solver if golden and rate else None), why_not)
    no_heom = f"heom would take about {format_duration(seconds)}" if heom else "heom cannot do it"
    if golden and rate.get("estimator"):
        return _because(golden, f"its resummed rate holds here, and {no_heom}")
    mash = job_by("mash", trajectories=_TRAJECTORIES)
    if mash and not (golden and (_has_caution(mash) or _seconds(mash) > _PATIENCE)):
        wait = _seconds(mash) * mash.config.run.trajectories / _TRAJECTORIES
        wait *= _NUMPY_FACTOR if mash.backend == "numpy" else 1
        cost = f". It may take {format_duration(wait)} of processor time" * (wait > _PATIENCE)
        return _because(mash, f"{why_not}, and {no_heom}{cost}")
    if golden and mash and not _has_caution(mash):
        no_mash = f"mash about {format_duration(_seconds(mash))}"
        reason = f"it is the only quick method: {no_heom}, and {no_mash}"
        return _because(golden, reason, slower="heom" if heom else "mash")
    if golden and heom:
        return _because(golden, f"it is the only quick method: {no_heom}", slower="heom")
    if golden:
        return _because(golden, "every method that can do this deck has a caution")
    if heom:
        raise SettingError(f"method.kind: {no_heom}, and no other method applies. Set it to heom")
    raise refusals[0]


def _verdict(job: Job | None) -> tuple[Row, list[str]]:
    """Return what a solver's job recommends and the codes of its cautions, by solving it."""
    if job is None:
        return {}, []
    try:
        solution = job.compute(None, lambda steps: None)
    except RunError:
        return {}, []
    assert isinstance(solution, Solution)
    record = SolverRecord(config=job.config, deck="", references=job.references, solution=solution)
    found = report_of(record).analyze().json()
    return found["recommended"], found["caution_codes"]


def _seconds(mash: Job) -> float:
    """Return those of the usual number of trajectories, so that a longer run chooses alike."""
    modes = sum(bath.modes.count for bath in mash.references.baths if bath.modes)
    steps = mash.steps * _TRAJECTORIES / mash.config.run.trajectories
    return steps * (_STEP_SECONDS + _MODE_SECONDS * modes)


def _has_caution(mash: Job) -> bool:
    regime = mash.references.regime
    return not (regime and Judge(mash.config, regime).hopping_holds())


def _because(job: Job, reason: str, slower: str | None = None) -> Job:
    choice = f"auto chose {job.config.method}, as {reason}."
    known = replace(job.references, choice=choice, slower_method=slower)
    return replace(job, references=known, notes=(*job.notes, choice))
