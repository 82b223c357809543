"""Running jobs to their end or until stopped, and saving as they go."""

import contextlib
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from ellipsim.errors import InputError, RunError, bullets
from ellipsim.results.atomic import check_writable, make_folder, remove_scratch
from ellipsim.results.record import Plan, Record
from ellipsim.runner import machine
from ellipsim.runner.crew import Crew
from ellipsim.runner.job import Job, Outcome, Work
from ellipsim.runner.output import Output, claim
from ellipsim.runner.point import Point
from ellipsim.runner.processes import local_crew
from ellipsim.runner.stopping import Stopper

SAVE_SECONDS = 2.0
"""The least time between checkpoints."""

SAVE_SHARE = 0.05
"""The most of its time that a run spends on them, however large or slow its files."""


class Reporter(Protocol):
    """Tells the user how a run is going."""

    def warn(self, text: str) -> None: ...

    def note(self, text: str) -> None: ...

    def progress(self, fraction: float) -> None: ...


@dataclass(frozen=True)
class Options:
    """How to run, as opposed to what."""

    reporter: Reporter
    output: Path | None = None
    overwrite: bool = False
    workers: int | None = None
    shard: tuple[int, int] | None = None
    stopper: Stopper = field(default_factory=Stopper)
    crew: Crew | None = None
    """The workers, if they exist already, as MPI ranks do."""


def run_jobs(jobs: Sequence[Job], options: Options) -> list[Record]:
    """Run whatever the outputs still lack, and return the records.

    The records of a sweep that has an output come back without their curves, to save memory.
    """
    workers = (
        len(options.crew.channels) + 1 if options.crew else worker_count(jobs, options.workers)
    )
    if options.shard:
        _check_shardable(jobs)
    if options.output and jobs[0].name:
        make_folder(options.output)
    with claim(options.output) if options.output else contextlib.nullcontext(False) as alone:
        points = [_point(jobs, number, options) for number in range(len(jobs))]
        for point in points:
            if point.output and (point.unsaved or not point.done):
                check_writable(point.output.path)
                if alone:
                    remove_scratch(point.output.path)
        if options.output and jobs[0].name:
            _mention_strangers(options.output, jobs, options.reporter)
        _Session(points, options).run(workers)
    return [point.record for point in points]


def worker_count(jobs: Sequence[Job], requested: int | None) -> int:
    """Return how many workers to start at most, refusing what the memory cannot hold."""
    each, available = max(job.memory for job in jobs), machine.usable_memory()
    room = int(available // each)
    if requested is not None and requested < 1:
        raise InputError(f"--workers must be at least 1, not {requested}")
    if room < min(requested or 1, sum(job.batches for job in jobs)):
        remedy = f"--workers {room}" if room else "a smaller run.batch, or fewer output times"
        raise InputError(
            f"a worker needs about {each / 1e9:,.1f} GB of memory, and {available / 1e9:.1f} GB "
            f"is all there is. Use {remedy}"
        )
    return requested or min(room, machine.usable_cores())


def _mention_strangers(folder: Path, jobs: Sequence[Job], reporter: Reporter) -> None:
    others = sorted({path.stem for path in folder.glob("[!.]*.h5")} - {job.name for job in jobs})
    if others:
        reporter.warn(
            f"{folder} also holds results that are not points of this sweep, and that analyze and "
            f"plot will mix with it. Move them, or use another output:{bullets(others, 5)}"
        )


def _check_shardable(jobs: Sequence[Job]) -> None:
    if any(job.effort["seed"] is None for job in jobs):
        raise InputError(
            "--shard needs run.seed, so that the shards are parts of one run. "
            "Set it in the deck, or add --set run.seed=1"
        )
    if any(job.effort["target_error"] for job in jobs):
        raise InputError(
            "a shard cannot know when all shards together meet run.target_error. "
            "Remove that key (--set run.target_error=), or use --mpi"
        )


def _point(jobs: Sequence[Job], number: int, options: Options) -> Point:
    job, (shard, shards) = jobs[number], options.shard or (None, 1)
    offset = number * max(shards, len(jobs)) // len(jobs) % shards
    plan = Plan(job.effort["trajectories"], job.effort["batch"], shards, offset)
    if options.output is None:
        return Point(job, plan, shard, None, None)
    output = Output(options.output / f"{job.name}.h5" if job.name else options.output)
    point = Point(job, plan, shard, output, None if options.overwrite else output.existing())
    _release(point)
    return point


def _release(point: Point) -> None:
    """Drop the bulk of a sweep's point that is finished and on disk."""
    if point.job.name and point.output and point.done and not point.unsaved:
        point.record.tally = point.record.tally.only("energy_change")


class _Finished(Exception):
    """Every target is met, so the batches still running are not needed."""


class _Session:
    """Listens to the crew, and decides when to save."""

    def __init__(self, points: list[Point], options: Options) -> None:
        self.points, self.options = points, options
        self.open = sum(not point.done for point in points)
        self.total = sum(point.remaining * point.job.task.steps for point in points)
        self.steps = self.delivered = 0
        self.next_save = time.monotonic() + SAVE_SECONDS

    def run(self, workers: int) -> None:
        options, jobs = self.options, [point.job for point in self.points]
        try:
            if self.open:
                workers = self.announce(workers)
                given = contextlib.nullcontext(options.crew) if options.crew else None
                with given or local_crew(jobs, workers, options.stopper) as crew:
                    crew.run(jobs, self.queue(), self)
            elif options.shard and not any(point.record.tally.sizes for point in self.points):
                options.reporter.warn("this shard has no batch; a smaller run.batch makes more")
            else:
                options.reporter.note(
                    f"{options.output} has all that the deck asks for, and was left as it is."
                )
        except _Finished:
            pass
        except RunError as error:
            for point in self.points:  # whose finished batches may be only the lucky ones
                if not point.done:
                    point.record.warnings.append(f"its run failed: {error}")
                    point.unsaved = True
            with contextlib.suppress(RunError):
                self.save(only_started=True)
            raise
        except BaseException:
            if self.steps and not self.delivered:
                options.reporter.warn("no batch finished in this time; a smaller run.batch would")
            self.save(only_started=len(self.points) > 1)
            raise
        self.save()
        options.reporter.progress(1.0)

    def announce(self, workers: int) -> int:
        """Say what is about to run, and return the number of workers that it can keep busy."""
        reporter = self.options.reporter
        for warning in dict.fromkeys(w for point in self.points for w in point.job.warnings):
            reporter.warn(warning)
        if kept := sum(point.record.trajectories for point in self.points):
            reporter.note(f"Continuing {self.options.output}, which has {kept:,} trajectories.")
        batches = sum(-(-point.remaining // point.plan.batch) for point in self.points)
        if batches < workers and "run" in self.points[0].job.config:
            reporter.note(
                f"There are fewer batches ({batches}) than workers ({workers}), so some stay idle. "
                "A smaller run.batch makes more batches."
            )
        return min(workers, batches)

    def queue(self) -> Iterator[Work]:
        for number, point in enumerate(self.points):
            for index in point.needed():
                yield Work(number, point.seed, index, point.plan.size(index))

    def advance(self, trajectory_steps: int) -> None:
        self.steps += trajectory_steps
        self.options.reporter.progress(min(self.steps / self.total, 0.999))
        if time.monotonic() > self.next_save:
            start = time.monotonic()
            self.save(only_started=True)
            self.next_save = time.monotonic() + max(
                SAVE_SECONDS, (time.monotonic() - start) / SAVE_SHARE
            )
        self.options.stopper.check()

    def deliver(self, work: Work, outcome: Outcome) -> None:
        point = self.points[work.job]
        with self.options.stopper.shield():
            if point.done:
                return
            self.delivered += 1
            expected = point.remaining - work.size
            point.accept(work.batch, outcome)
            if point.done:
                self.open -= 1
                self.steps += expected * point.job.task.steps
                point.save()
                _release(point)
        if not self.open:
            raise _Finished
        self.advance(0)

    def save(self, only_started: bool = False) -> None:
        with self.options.stopper.shield():
            for point in self.points:
                if point.record.tally.sizes or not only_started:
                    point.save()
