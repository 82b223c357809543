"""``ellipsim run``."""

import shlex
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ellipsim.activity import busy
from ellipsim.analysis.analyze import analyze
from ellipsim.analysis.cautions import doubts
from ellipsim.analysis.rate_unit import RateUnit
from ellipsim.analysis.report import Analysis
from ellipsim.assembly.job import read_jobs
from ellipsim.cli.progress import Progress
from ellipsim.cli.rate_reports import estimator_name, rate_text, recommendation_lines
from ellipsim.cli.reports import (
    average_text,
    element_name,
    master_text,
    show_overview,
    thermal_text,
)
from ellipsim.cli.terminal import format_duration, print_message, print_result
from ellipsim.deck.reader import Problems
from ellipsim.errors import InputError, RunError, failed_points, survived
from ellipsim.notation import counted
from ellipsim.results import file
from ellipsim.results.record import Record, TrajectoryRecord
from ellipsim.runner import mpi
from ellipsim.runner.job import Job
from ellipsim.runner.machine import launched_ranks
from ellipsim.runner.output import result_path
from ellipsim.runner.session import MORE_TIME, Options, run_jobs
from ellipsim.runner.stopping import Stopped, Stopper
from ellipsim.runner.workers import WorkerPool
from ellipsim.schema.config import Config

_MOST_ROWS = 60
"""A longer sweep of rates is left for ``analyze`` to show."""


@dataclass(frozen=True)
class Request:
    """The arguments of the command."""

    deck: Path
    output: Path | None
    overrides: dict[str, Any]
    workers: int | None
    backend: str
    overwrite: bool
    shard: tuple[int, int] | None
    mpi: bool
    quiet: bool


def run_deck(request: Request, stopper: Stopper) -> int:
    """Run a deck, alone or as one of several MPI ranks, and return the exit status."""
    if not request.mpi:
        _check_launch(request)
        _run(request, stopper, lambda jobs: None)
        return 0
    with stopper.shield():
        comm = mpi.world()
        if comm.rank:
            return mpi.follow(comm, stopper)
    with mpi.lead(comm, stopper) as pool_for:
        if request.workers not in (None, 1):
            raise InputError("with --mpi every rank is one worker: drop --workers, and add ranks")
        for warning in mpi.launch_warnings(comm):
            print_message(f"Warning: {warning}")
        _run(request, stopper, pool_for)
    return 0


def _check_launch(request: Request) -> None:
    ranks, launcher = launched_ranks()
    if ranks > 1 and not request.shard:
        text = f"{launcher} started {ranks} ranks, and without --mpi each would do the whole run"
        if request.workers is None:
            raise InputError(f"{text}. Add --mpi; or give --workers, if separate runs are meant")
        print_message(f"Warning: {text}")


def _run(
    request: Request, stopper: Stopper, pool_for: Callable[[list[Job]], WorkerPool | None]
) -> None:
    start, problems = time.monotonic(), Problems()
    with Progress(request.quiet) as progress:
        jobs = _read_jobs(request, stopper, problems)
        output = _output(request, is_sweep=bool(jobs[0].name))
        options = Options(
            progress,
            output,
            request.overwrite,
            request.workers,
            request.shard,
            stopper,
            pool_for(jobs),
        )
        for name, cause in problems.causes.items():
            progress.warn(f"the point {name} is left out: {cause}")
        records = run_jobs(jobs, options)
    stopper.ignore()
    with Progress(request.quiet), survived("the analysis", progress.warn), busy("analysing"):
        for record in records:
            for caution in doubts(record, share=False):
                progress.warn(caution)
        if records and not request.quiet:
            _summarize(records, output, time.monotonic() - start)
    if failures := problems.causes | options.failures:
        raise failed_points(failures, len(records) + len(failures))


def _read_jobs(request: Request, stopper: Stopper, problems: Problems) -> list[Job]:
    def earlier(name: str) -> Config | None:
        path = result_path(_output(request, is_sweep=bool(name)), name)
        return None if request.overwrite else file.earlier_config(path)

    try:
        stopper.check()
        return read_jobs(request.deck, request.overrides, request.backend, earlier, problems)
    except Stopped as stop:
        if stop.out_of_time:
            raise RunError(f"the time was up before the run began. {MORE_TIME}") from None
        raise


def _output(request: Request, is_sweep: bool) -> Path:
    shard = ".shard-{}-of-{}".format(*request.shard) if request.shard else ""
    name = request.deck.stem + shard + ("" if is_sweep else ".h5")
    output = request.output or Path(name)
    if output.resolve() == request.deck.resolve():
        raise InputError(f"the output {output} is the deck itself; choose another with -o")
    return output


def _summarize(records: list[Record], output: Path, seconds: float) -> None:
    record, total = records[0], sum(record.trajectories for record in records)
    took = format_duration(seconds)
    if output.is_dir():
        effort = f", {total:,} trajectories" if total else ""
        print_result(f"{output}: {counted(len(records), 'point')}{effort}, in {took}")
        if record.task == "rate" and record.shard is None and len(records) <= _MOST_ROWS:
            analyses = [analyze(file.read(Path(point.file))) for point in records]
            show_overview(analyses, RateUnit.of(record.config))
    else:
        effort = "no trajectories"
        if isinstance(record, TrajectoryRecord):
            dt = f"{record.config.run.dt:g}{record.config.time_unit}"
            effort = f"{total:,} trajectories, dt = {dt}, seed {record.seed}"
        print_result(f"{output}: {record.task} by {record.method}, {effort}, in {took}")
        for line in _headlines(analyze(record)):
            print_result(f"  {line}")
    name = shlex.quote(str(output))
    print_result(
        "Next: ellipsim merge, once all shards are done"
        if record.shard is not None
        else f"Next: ellipsim analyze {name}"
    )


def _headlines(analysis: Analysis) -> list[str]:
    lines, config = [], analysis.config
    index = (0, 3) if config.task == "relaxation" else (3, 3)
    for average in filter(None, (analysis.initial, analysis.late)):
        times = "{:g} to {:g}".format(*average.window) + config.time_unit if average.window else "0"
        if average.of_sites:
            index = (0, int(average.value.argmax()))
            value, thermal = (
                average_text(average, index).strip(),
                thermal_text(average.exact, index),
            )
            lines.append(
                f"largest population, P{index[1] + 1}({times}) = {value} (thermal: {thermal})"
            )
            continue
        line = f"{element_name(*index)}({times}) = {average_text(average, index).strip()}"
        if average.exact is not None:
            known = "limit" if average.window else "value"
            line += f" (equilibrium {known}: {average.exact[index]:.4f})"
        lines.append(line)
    if master := analysis.master:
        lines.append(f"K33_master({times}) = {master_text(master)}")
    if hierarchy := analysis.hierarchy:
        lines.append(f"{hierarchy}")
    if kinetics := analysis.kinetics:
        first = recommendation_lines(kinetics, unit := RateUnit.of(config))
        reason = kinetics.recommended.reason
        for name, rate in kinetics.rates.items() if config.task == "rate" else ():
            value = rate_text(rate.forward, rate.forward_error) + unit.suffix
            if name != kinetics.recommended.estimator and rate.forward is not None:
                lines.append(
                    f"forward {estimator_name(name)} rate = {value}"
                    + " (doubtful)" * bool(rate.caution)
                )
                lines += [f"  but {rate.caution}"] if rate.caution not in (None, reason) else []
        lines = first * (config.task == "rate" or bool(kinetics.recommended.estimator)) + lines
    if drift := analysis.energy_drift:
        lines.append(f"energy drift = {drift.rms:.2g} kT (rms)")
    return lines
