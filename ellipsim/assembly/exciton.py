"""Building the job of an exciton model."""

from functools import partial
from typing import Any

import numpy as np

from ellipsim import schema, units
from ellipsim.algebra import Array
from ellipsim.assembly.bath import build_baths, check_wigner_start, quantum_warnings
from ellipsim.assembly.files import DeckFiles, Remarks, blaming
from ellipsim.assembly.modes import mode_needs
from ellipsim.assembly.trajectory_job import time_step, trajectory_job
from ellipsim.datafiles.hamiltonian import LARGEST_MATRIX, listed, read_matrix, symmetric
from ellipsim.datafiles.header import unit_warnings
from ellipsim.engine.backends import choose_backend
from ellipsim.engine.timestep import EXCITON_MODE_PHASE, StepRules
from ellipsim.errors import SettingError
from ellipsim.excitons.heom import ExcitonHeom
from ellipsim.excitons.relaxation import METHODS, ExcitonRelaxation
from ellipsim.methods.base import Request
from ellipsim.models.exciton import Exciton
from ellipsim.notation import Notation
from ellipsim.runner.job import Job, SolverJob
from ellipsim.schema import Settings, recorded
from ellipsim.schema.config import Config

MOST_ELEMENTS = 2**20
"""Of ρ at all output times together. The result keeps them for each of 64 groups."""


def exciton_job(settings: Settings, files: DeckFiles, backend: str, remarks: Remarks) -> Job:
    """Return the job of one relaxation, with every default chosen."""
    task, warnings = settings.task, remarks.warnings
    assert isinstance(task, schema.RelaxationTask)
    model, tables = _model(settings, files, remarks)
    if (task.lags + 1) * model.size**2 > MOST_ELEMENTS:
        raise SettingError(
            f"task.interval: with {model.size} sites the limit is {MOST_ELEMENTS // model.size**2} "
            "output times; use a longer one"
        )
    start = 1 if task.initial == "donor" else task.initial
    initial, kind = _amplitudes(start, model.size), schema.kind_of(settings.method)
    config = settings.recorded(tables)
    config["task"]["initial"] = start
    if kind == "heom":
        request = Request("relaxation", np.linspace(0, task.t_max, task.lags + 1), None, initial)
        solver = ExcitonHeom.for_model(model, request, **settings.method.model_dump())
        config["method"] |= solver.chosen_keys
        known = solver.references()
        return SolverJob(
            config=Config(config), references=known, warnings=tuple(warnings), solver=solver
        )
    wigner, method = task.bath_state == "wigner", METHODS[kind]
    if wigner:
        check_wigner_start(nuclei for _, nuclei in model.groups)
    else:
        for _, nuclei in model.groups:
            warnings += quantum_warnings(nuclei.baths, model.beta)
    rules = StepRules(
        model.scales(), model.modes, method.hops, None, model.notation, EXCITON_MODE_PHASE
    )
    dt = time_step(rules, settings.run.dt, task.interval, warnings)
    stride, backend = round(task.interval / dt), choose_backend(backend, True, remarks.notes)
    relaxation = ExcitonRelaxation(model, method, initial, wigner, dt, stride, task.lags, backend)
    return trajectory_job(relaxation, dt, settings.run, config, warnings)


def _model(
    settings: Settings, files: DeckFiles, remarks: Remarks
) -> tuple[Exciton, dict[str, Any]]:
    """Return the model, and its tables as they are recorded."""
    table, beta = settings.model, settings.model.inverse_temperature
    assert isinstance(table, schema.ExcitonModel)
    h = _hamiltonian(table, files, remarks)
    couplings = abs(np.triu(h, 1))
    n, m = np.unravel_index(couplings.argmax(), h.shape)  # the pair that the modes must serve most
    needs = partial(mode_needs, settings, float(couplings[n, m]), float(h[n, n] - h[m, m]) / 2)
    baths, records = build_baths(settings, files, needs, remarks)
    placed = []
    for k, (bath, own) in enumerate(zip(baths, settings.baths, strict=True)):
        sites = own.sites or list(range(1, len(h) + 1))
        if len(set(sites)) < len(sites) or not 1 <= min(sites) <= max(sites) <= len(h):
            name = schema.bath_name(k, len(baths))
            raise SettingError(f"{name}.sites: must be different sites, from 1 to {len(h)}")
        placed.append((bath, [site - 1 for site in sites]))
        record = records[k] if isinstance(records, list) else records
        record["sites"] = sorted(sites) if len(sites) < len(h) else None
        record |= dict.fromkeys({"eta", "xi"} & set(record))
    total = sum(len(sites) * bath.modes for bath, sites in placed if bath.modes)
    if total > (most := schema.MOST_MODES_OF_SITES) and schema.kind_of(settings.method) != "heom":
        raise SettingError(
            f"bath.modes: the sites have {total:,} modes in all, and the limit is "
            f"{most:,}. Give each at most {most // len(h):,}"
        )
    derived = {"beta": beta, "temperature": 1 / beta, "hamiltonian": h.tolist(), "unit": None}
    model = Exciton(beta, h, placed, Notation(settings.physical))
    return model, {"model": recorded(table) | derived, "bath": records}


def _hamiltonian(table: schema.ExcitonModel, files: DeckFiles, remarks: Remarks) -> Array:
    source, name = table.hamiltonian, "model.hamiltonian"
    is_file = isinstance(source, str)
    with blaming(name := f"{name}: {files.path(source)}" if is_file else name):
        h = files.parsed(source, LARGEST_MATRIX, read_matrix) if is_file else symmetric(source)
    doubts = h.warnings + unit_warnings("", h.heading, table.unit, "model.unit")
    remarks.warnings += [f"{name}: {text}" for text in doubts]
    if is_file:
        unit = f" {table.unit}" if table.unit else ""
        remarks.notes.append(
            f"{name}: {len(h.values)} sites, at {listed(np.diag(h.values))}{unit}. "
            f"The first row became {listed(h.values[0])}{unit}."
        )
    return h.values * (units.convert(1.0, table.unit, "energy") if table.unit else 1.0)


def _amplitudes(start: int | list[float | str], size: int) -> Array:
    """Return the normalized state of a site or of a list of amplitudes."""
    if isinstance(start, int):
        if not 1 <= start <= size:
            raise SettingError(f"task.initial: must be a site from 1 to {size}, not {start}")
        return np.eye(size, dtype=complex)[start - 1]
    amplitudes = np.array([complex(value) for value in start])
    if len(amplitudes) != size or not np.linalg.norm(amplitudes):
        raise SettingError(
            f"task.initial: give an amplitude for each of the {size} sites, not all 0"
        )
    return amplitudes / np.linalg.norm(amplitudes)
