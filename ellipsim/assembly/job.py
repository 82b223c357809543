"""Building a job from checked settings: the method, the time step, the task and the batches."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from ellipsim import schema
from ellipsim.activity import busy
from ellipsim.algebra import Vector
from ellipsim.assembly.bath import (
    check_wigner_start,
    noise_warnings,
    quantum_warnings,
    sweep_warnings,
)
from ellipsim.assembly.earlier import with_choices_of
from ellipsim.assembly.exciton import exciton_job
from ellipsim.assembly.files import DeckFiles, Remarks
from ellipsim.assembly.method import build_method
from ellipsim.assembly.model import BuiltModel, build_model
from ellipsim.assembly.trajectory_job import time_step, trajectory_job
from ellipsim.deck.reader import DeckSource, Problems, naming_errors, read_deck
from ellipsim.deck.resolved import display_units
from ellipsim.engine.backends import choose_backend
from ellipsim.engine.step import Integrator
from ellipsim.engine.timestep import StepRules
from ellipsim.errors import SettingError
from ellipsim.methods.base import Solver
from ellipsim.methods.spin.mapping import TrajectoryMethod
from ellipsim.methods.spin.mash_step import HoppingIntegrator
from ellipsim.models.spin_boson import SpinBoson
from ellipsim.notation import Notation
from ellipsim.runner.job import Job, SolverJob
from ellipsim.schema import Settings
from ellipsim.schema.config import Config
from ellipsim.tasks.base import Task
from ellipsim.tasks.correlation.task import build_correlation
from ellipsim.tasks.rate.task import build_rate, filter_width, rate_times
from ellipsim.tasks.relaxation.task import Relaxation

EarlierConfig = Callable[[str], Config | None]
"""Maps a job's name to the settings of the result that it continues, if an earlier version's."""


@busy("setting up")
def read_jobs(
    source: DeckSource,
    overrides: Mapping[str, Any] | None = None,
    backend: str = "auto",
    earlier: EarlierConfig = lambda name: None,
    problems: Problems | None = None,
) -> list[Job]:
    """Return the one job of a deck, or a job for each point of its sweep, all checked.

    An impossible point is refused, unless ``problems`` is there to take it.
    """
    found = problems or Problems()
    with naming_errors(source):
        deck = read_deck(source, overrides or {}, found)

        def job_at(point: str) -> Job:
            name, settings = (point or "point") if deck.is_sweep else "", deck.settings[point]
            if old := earlier(name):
                settings = with_choices_of(old, settings)
            remarks = Remarks(list(settings.warnings))
            job = build_job(settings, files, backend, remarks)
            return replace(
                job,
                deck=deck.text,
                name=name,
                units=display_units(job.config, settings.typed_units),
                sweep=deck.swept_values[point],
                warnings=(*job.warnings, *shared),
                notes=tuple(remarks.notes),
            )

        files = DeckFiles(deck.folder)
        shared = deck.warnings + sweep_warnings(list(deck.settings.values()))
        jobs = list(found.each(deck.settings, job_at).values())
        if isinstance(source, Mapping) and "units" in source:
            _check_files(Config(dict(source)), jobs[0].config)
        if not problems:
            found.refuse()
        return jobs


def _check_files(recorded: Config, built: Config) -> None:
    """Refuse a result's config whose bath has changed, as that would be scaled to its old Λ."""
    for key, checksum in recorded.dotted.items():
        if (
            key.startswith("bath")
            and key.endswith("checksum")
            and built.dotted.get(key, checksum) != checksum
        ):
            raise SettingError(
                f"{key}: the file is not the one that this config was made from. To use it, "
                "remove the bath's checksum and reorganization_energy"
            )


def build_job(settings: Settings, files: DeckFiles, backend: str, remarks: Remarks) -> Job:
    """Return the job of one calculation, with every default chosen."""
    if isinstance(settings.model, schema.ExcitonModel):
        return exciton_job(settings, files, backend, remarks)
    built = build_model(settings, files, remarks)
    built.model.notation = Notation(settings.physical)
    if isinstance(built.model, SpinBoson) and isinstance(settings.task, schema.RateTask):
        remarks.warnings.extend(noise_warnings(built.model) if built.model.baths else [])
    config = settings.recorded(built.config)
    method = build_method(settings.method, built.model, settings.task)
    if isinstance(method, Solver):
        config["method"] |= method.chosen_keys
        if isinstance(settings.task, schema.RateTask):  # whose keys are all about trajectories
            chosen = {"kind": "rate", "estimators": list(method.rate_estimators)}
            config["task"] = dict.fromkeys(config["task"]) | chosen
        elif isinstance(settings.task, schema.CorrelationTask):  # an exact curve needs no mending
            config["task"] |= {
                "master_equation": False,
                "memory_time": None,
                "memory_interval": None,
            }
        return SolverJob(
            config=Config(config),
            references=method.references(),
            warnings=tuple(remarks.warnings),
            solver=method,
        )
    assert isinstance(method, TrajectoryMethod)
    return _trajectory_job(settings, built, method, config, backend, remarks)


def _trajectory_job(
    settings: Settings,
    built: BuiltModel,
    method: TrajectoryMethod,
    config: dict[str, Any],
    backend: str,
    remarks: Remarks,
) -> Job:
    model, run = built.model, settings.run
    if isinstance(settings.task, schema.RateTask):
        t_max, interval = rate_times(settings.task, model, method, run.dt)
    else:
        assert isinstance(settings.task, schema.CurveTask)
        t_max, interval = settings.task.t_max, settings.task.interval
    task_table, warnings = settings.task, remarks.warnings
    smoothing = (
        filter_width(task_table, model.beta) if isinstance(task_table, schema.RateTask) else None
    )
    scales = model.scales(method.max_spin)
    rules = StepRules(scales, model.modes, method.hops, smoothing, model.notation)
    dt = time_step(rules, run.dt, interval, warnings)
    if isinstance(model, SpinBoson) and config["task"].get("bath_state") != "wigner":
        warnings += quantum_warnings(model.baths, model.beta)
    engine = HoppingIntegrator if method.hops else Integrator
    integrator = engine(model, method, dt, choose_backend(backend, model.traceable, remarks.notes))
    task, derived = _task(task_table, integrator, t_max, interval)
    config["task"] |= derived
    return trajectory_job(task, dt, run, config, warnings)


def _task(
    table: schema.TaskTable, integrator: Integrator, t_max: float, interval: float
) -> tuple[Task, dict[str, Any]]:
    """Return the task, and the values that it derived for keys that the deck left out."""
    if isinstance(table, schema.RateTask):
        return build_rate(table, integrator, t_max, interval)
    if isinstance(table, schema.RelaxationTask):
        wigner, model = table.bath_state == "wigner", integrator.model
        if wigner:
            check_wigner_start([model])
        start = Vector(*table.bloch), wigner and model.modes is not None
        return Relaxation(integrator, table.interval, table.lags, *start), {}
    assert isinstance(table, schema.CorrelationTask)
    return build_correlation(table, integrator)
