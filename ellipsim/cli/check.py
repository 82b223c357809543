"""``ellipsim check``: what a deck would do, without doing it."""

import time
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ellipsim.analysis.curve_validity import expected_cautions
from ellipsim.analysis.export import plain, theories_row
from ellipsim.analysis.rate_unit import RateUnit
from ellipsim.analysis.rates import simple_theories
from ellipsim.analysis.report import ELEMENTS
from ellipsim.assembly.job import read_jobs
from ellipsim.cli.rate_reports import theories_line
from ellipsim.cli.reports import element_name, exact_text
from ellipsim.cli.terminal import (
    format_duration,
    format_estimate,
    format_value,
    print_json,
    print_message,
    print_result,
    print_table,
)
from ellipsim.deck import resolved
from ellipsim.deck.reader import Problems, naming_errors
from ellipsim.exact.references import BathSummary, References
from ellipsim.models.exciton import Exciton
from ellipsim.notation import KELVIN, WAVENUMBER, Notation, counted
from ellipsim.runner.forecast import forecast
from ellipsim.runner.job import Job, TrajectoryJob
from ellipsim.runner.session import distinct_notes, worker_count
from ellipsim.schema.config import Config


def check_deck(
    deck: Path, overrides: dict[str, Any], backend: str, as_json: bool, figure: Path | None
) -> None:
    """Show the points of a deck that can be run, and then refuse any others."""
    problems = Problems()
    _check_jobs(read_jobs(deck, overrides, backend, problems=problems), as_json, figure)
    with naming_errors(deck):
        problems.refuse()


def _check_jobs(jobs: list[Job], as_json: bool, figure: Path | None) -> None:
    """Print the resolved settings, the exact values and the cost of the jobs. Draw the first."""
    setup = time.process_time()  # which a run repeats
    if figure:
        from ellipsim.figures.system import plot_system

        plot_system(jobs[0], figure)
    workers = min(worker_count(jobs, None), sum(job.items for job in jobs))
    doubts = [(*job.warnings, *expected_cautions(job.config, job.references)) for job in jobs]
    for warning in dict.fromkeys(chain.from_iterable(doubts)):
        print_message(f"Warning: {warning}")
    found = forecast(jobs)
    cost = {
        "cpu_seconds": setup + found.cpu_seconds,
        "workers": workers,
        "seconds": setup + found.cpu_seconds / workers,
        "memory_per_worker": found.memory,
        "known": found.is_known,
    }
    if as_json:
        points = [_as_json(job) for job in jobs]
        print_json(plain(({"points": points} if jobs[0].name else points[0]) | {"cost": cost}))
        return
    if jobs[0].name:
        print_result(f"A sweep of {counted(len(jobs), 'point')}:\n")
        rows = [[job.name, format_value(_time_step(job)), job.items] for job in jobs]
        print_table(["point", "dt", "batches"], rows)
        print_result(f"\nThe first point, {jobs[0].name}:\n")
    _show(jobs[0])
    for note in distinct_notes(jobs):
        print_result(f"\n{note}")
    print_result(f"\n{_cost_text(cost)}")


def _cost_text(cost: dict[str, Any]) -> str:
    seconds, memory = format_duration(cost["seconds"]), f"{cost['memory_per_worker'] / 1e6:,.0f} MB"
    if not cost["known"]:
        return (
            "Time and memory: check cannot tell, as the solver works until it has converged. Its "
            f"first steps suggest {seconds} and {memory}, but it may need many times that. "
            "--max-time sets a limit."
        )
    return (
        f"Estimated time: {seconds} with {cost['workers']} at work "
        f"({format_duration(cost['cpu_seconds'])} of processor time). "
        f"Estimated memory: up to {memory} a worker."
    )


def _time_step(job: Job) -> float | None:
    return job.config.run.dt if isinstance(job, TrajectoryJob) else None


def _as_json(job: Job) -> dict[str, Any]:
    known = job.references
    return {
        "config": job.config.tables,
        "sweep": job.sweep,
        "backend": job.backend,
        "batches": job.items,
        "exact": {"initial": known.initial, "limit": known.exact_limit},
        "predicted_limit": known.predicted_limit,
        "baths": known.baths,
        **({"thermal_populations": known.site_populations} if job.config.sites else {}),
        "mapping": known.mapping,
        **theories_row(simple_theories(known)),
        "notes": job.notes,
        "warnings": job.warnings,
        "cautions": expected_cautions(job.config, known),
    }


def _show(job: Job) -> None:
    known, physical = job.references, job.config.physical
    settings = job.config.dotted | {"backend": job.backend, "batches": job.items}
    print_table(
        ["setting", "value"],
        [
            [key, _in_units(job.config, key, value) if physical else format_value(value, 8)]
            for key, value in settings.items()
            if value not in (None, "")
            and key not in ("units", "model.hamiltonian")
            and not key.endswith("checksum")
        ],
    )
    if isinstance(job.model, Exciton):
        _show_sites(job.model, known)
    if known.baths:
        print_result()
    for bath in known.baths:
        for line in _bath_lines(bath, job.config.notation, "λ" if job.config.sites else "Λ"):
            print_result(line)
    if known.initial is not None:
        columns = [np.array(known.initial), known.exact_limit, known.predicted_limit]
        print_result()
        print_table(
            ["", "equilibrium K(0)", "exact limit", "method's limit"],
            [
                [element_name(*index), *(exact_text(column, index) for column in columns)]
                for index in ELEMENTS.values()
            ],
        )
    if known.mapping:
        print_result()
    for name, value in known.mapping.items():
        print_result(f"Mapping: {name} = {format_value(value, 7)}")
    if job.config.task == "rate":
        print_result(f"\n{theories_line(simple_theories(known), RateUnit.of(job.config))}")


def _show_sites(model: Exciton, known: References) -> None:
    energy, rows = model.notation.energy, []
    for n, row in enumerate(model.hamiltonian):
        m = int(np.where(np.arange(model.size) == n, -1, abs(row)).argmax())
        own = (
            energy(row[n], 7),
            f"{energy(row[m])} to {m + 1}",
            energy(model.reorganization_energies[n]),
        )
        thermal = (np.array(v)[n] for v in (known.site_populations, known.site_populations_error))
        rows.append([n + 1, *own, format_estimate(*thermal)])
    print_result()
    print_table(["site", "energy", "strongest coupling", "λ", "thermal population"], rows)


def _bath_lines(bath: BathSummary, notation: Notation, symbol: str) -> Iterator[str]:
    energy, duration = notation.energy, notation.time
    line = f"Bath: {symbol} = {energy(bath.reorganization_energy, 6)}"
    if not (modes := bath.modes):
        yield f"{line}, as the exact continuum."
    else:
        low, high = map(energy, modes.frequencies)
        until = modes.faithful_time
        role = f"act as the continuum until t ≈ {duration(until)}" if until else "are sharp lines"
        several = f"Its {modes.count} modes, from ω = {low} to {high}, {role}"
        yield f"{line}. {several if modes.count > 1 else f'It has one mode, at ω = {low}'}."
    if gap := bath.gap:

        def estimate(value: float, error: float) -> str:
            return format_estimate(*np.divide([value, error], scale)).strip() + unit

        scale, unit = (WAVENUMBER, " cm⁻¹") if notation.physical else (1.0, "")
        donor, acceptor = (
            estimate(value, gap.driving_force_error)
            for value in (gap.driving_force_if_donor, gap.driving_force_if_acceptor)
        )
        yield (
            f"Its {gap.frames:,} frames, over {duration(gap.duration)}, give "
            f"{symbol} = {estimate(gap.reorganization_energy, gap.reorganization_energy_error)} "
            "and a "
            f"correlation time of {duration(gap.correlation_time)}."
        )
        if symbol == "Λ":  # a site has no donor
            yield (
                f"The mean gap implies a driving force of {donor} if the run was on the donor, "
                f"and {acceptor} if on the acceptor."
            )


def _in_units(config: Config, key: str, value: Any) -> str:
    """Return a setting of a deck with units as a chemist would check it."""
    name, dimension = key.rpartition(".")[2], resolved.dimension(config.tables, key)
    if name in ("frequencies", "refinement"):
        return f"{format_value([item / WAVENUMBER for item in value], 6)} cm⁻¹"
    if not dimension or not isinstance(value, float):
        return format_value(value, 8) + (" 1/fs" if dimension == "frequency" else "")
    if name == "temperature":
        return f"{value / KELVIN:.6g} K"
    return {
        "time": f"{value:.8g} fs",
        "energy": f"{value / WAVENUMBER:.6g} cm⁻¹",
        "frequency": f"{value / WAVENUMBER:.6g} cm⁻¹ ({value:.6g} rad/fs)",
        "1/energy": f"{value * WAVENUMBER:.6g} per cm⁻¹",
    }[dimension]
