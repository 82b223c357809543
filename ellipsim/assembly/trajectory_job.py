"""What every job of trajectories needs: a time step, and batches."""

from typing import Any

from ellipsim import schema
from ellipsim.engine.timestep import StepRules
from ellipsim.errors import SettingError
from ellipsim.excitons.relaxation import ExcitonRelaxation
from ellipsim.models.spin_boson import SpinBoson
from ellipsim.runner.job import TrajectoryJob, default_batch
from ellipsim.schema.config import Config, RunConfig
from ellipsim.tasks.base import Task
from ellipsim.tasks.correlation.sampling import Correlation

MOST_STEPS = 10**10
"""The most time steps in one trajectory."""

MOST_BATCHES = 10**7


def time_step(rules: StepRules, given: float | None, interval: float, warnings: list[str]) -> float:
    """Return a deck's step or else the default one, and note what is doubtful about it."""
    if given is None:
        return rules.default(interval)
    dt = interval / round(interval / given)
    dt = given if abs(dt / given - 1) < 1e-14 else dt
    warnings += rules.judge(dt, interval)
    return dt


def trajectory_job(
    task: Task | ExcitonRelaxation,
    dt: float,
    run: schema.Run,
    config: dict[str, Any],
    warnings: list[str],
) -> TrajectoryJob:
    """Return the job of a task, with the table [run] added to its ``config``."""
    if task.steps > MOST_STEPS:
        raise SettingError(
            f"task.t_max: with dt = {task.model.notation.time(dt)} a trajectory takes "
            f"{task.steps:.2g} steps, and the limit is {MOST_STEPS:.0e}. "
            "Check the times and energies of the deck"
        )
    if isinstance(task, Task) and not isinstance(task.model, SpinBoson):
        task.prepare()  # the spin-boson model's samplers are quick, and cannot fail
    batch = run.batch or default_batch(task)
    if run.trajectories / batch > MOST_BATCHES:
        raise SettingError(f"run.batch: makes more than {MOST_BATCHES:,} batches; raise it")
    known = task.references()
    stationary = isinstance(task, Correlation) and task.integrator.method.stationary
    controls = run.control_variates and stationary and bool(known.initial)
    effort = RunConfig(run.trajectories, dt, run.seed, batch, run.target_error, controls)
    if known.regime and not known.regime.harmonic and known.regime.quantum_nuclei:
        warnings = [*warnings, f"model: {known.regime.quantum_nuclei}, and trajectories lack that"]
    return TrajectoryJob(
        config=Config(config).with_run(effort),
        references=known,
        warnings=tuple(dict.fromkeys([*warnings, *task.warnings()])),
        task=task,
    )
