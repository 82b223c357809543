"""A picture of what a deck describes: J(ω) with its modes, and the free-energy surfaces."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ellipsim.errors import InputError
from ellipsim.figures.style import EXACT_LINE, PALETTE, figure_in, legend, literal
from ellipsim.models.base import Model
from ellipsim.models.baths import Bath
from ellipsim.models.spin_boson import SpinBoson
from ellipsim.notation import WAVENUMBER
from ellipsim.runner.job import Job, TrajectoryJob


def plot_system(job: Job, path: Path) -> None:
    """Draw the baths of a job, if it has any, and its surfaces."""
    model = job.model
    unit, suffix = (WAVENUMBER, " (cm$^{-1}$)") if job.config.physical else (1.0, "")
    baths = model.baths if isinstance(model, SpinBoson) else []
    if isinstance(model, SpinBoson) and not baths:
        raise InputError("--plot: with no reorganization energy there is no bath or well to draw")
    with figure_in(path) as figure:
        figure.set_size_inches(5.2 + 4.6 * bool(baths), 3.8)
        *left, right = figure.subplots(1, 1 + bool(baths), squeeze=False)[0]
        handles: dict[str, Any] = {}
        if baths:
            handles |= _draw_baths(left[0], job, baths, unit, suffix)
        legend(figure, handles | _draw_surfaces(right, model, unit, suffix))
        title = ", ".join(filter(None, [job.config.title, job.name]))
        figure.suptitle(literal(title, int(11 * figure.get_figwidth())), fontsize=11)


def _draw_baths(
    axes: Axes, job: Job, baths: list[Bath], unit: float, suffix: str
) -> dict[str, Any]:
    """A mode is drawn at the J that it stands for: its weight over its distance to the next."""
    model = job.model
    gap = 2 * np.hypot(model.coupling_at_crossing, model.gap_profile.wells[0])
    top = 1.3 * max(float(bath.quantiles(np.array([0.95]))[0]) for bath in baths)
    top = max(top, *(1.1 * bath.lines()[0].max(initial=0) for bath in baths))
    top = max(top, 1.15 * gap) if gap < 4 * top else top
    kinds = [table["kind"] for table in job.config.baths if table["reorganization_energy"]]
    handles: dict[str, Any] = {}
    stems = None
    for k, (bath, kind) in enumerate(zip(baths, kinds, strict=True)):
        colour, strength = (
            PALETTE[k % len(PALETTE)],
            model.notation.energy(bath.reorganization_energy),
        )
        label = f"{k}: " * bool(baths[1:]) + f"{kind}, Λ = {strength}"
        frequencies, parts = bath.lines()
        if len(parts):
            stems = stems or axes.twinx()
            handles[label] = stems.vlines(frequencies / unit, 0, parts / unit, color=colour)
            stems.set(ylabel=f"Λ of a sharp line{suffix}", ylim=(0, 1.1 * stems.dataLim.y1))
            continue
        omega = np.union1d(
            np.linspace(0, top, 2000), bath.quantiles(np.linspace(0.001, 0.999, 999))
        )
        omega = omega[omega <= top]
        (handles[label],) = axes.plot(omega / unit, bath.density(omega) / unit, color=colour)
        if bath.modes and bath.modes > 1 and isinstance(job, TrajectoryJob):
            omega, couplings = bath.discrete.frequencies, bath.discrete.couplings
            density = (np.pi / 2 * couplings**2 / omega / np.gradient(omega))[omega <= top]
            (handles["modes"],) = axes.plot(
                omega[omega <= top] / unit, density / unit, ".", color="0.55", zorder=1
            )
    if gap < top:
        handles["2|H| in the donor's well"] = axes.axvline(gap / unit, **EXACT_LINE)
    axes.set(xlabel=f"ω{suffix}", ylabel=f"J(ω){suffix}", xlim=(0, top / unit), ylim=(0, None))
    return handles


def _draw_surfaces(axes: Axes, model: Model, unit: float, suffix: str) -> dict[str, Any]:
    """Draw the diabatic and adiabatic surfaces along the gap, from the bottom of the lower well."""
    profile, kt = model.gap_profile, 1 / model.beta
    h, coupling = profile.h, model.coupling_at_crossing
    diabatic = profile.potential + np.array([h, -h])
    adiabatic = profile.potential + np.outer([1, -1], np.hypot(h, coupling))
    zero = diabatic.min()
    crossing = min(float(profile.at(0.0)), diabatic.min(axis=1).max() + 100 * kt)
    ceiling = 1.5 * (max(crossing, diabatic.min(axis=1).max()) - zero + coupling) + 4 * kt
    handles = {}
    for name, surface, colour in zip(
        ("donor", "acceptor"), diabatic, ("#882255", "#117733"), strict=True
    ):
        (handles[name],) = axes.plot(2 * h / unit, (surface - zero) / unit, color=colour)
    for surface in adiabatic:
        (handles["adiabatic"],) = axes.plot(
            2 * h / unit, (surface - zero) / unit, "k:", linewidth=1
        )
    seen = 2 * h[diabatic.min(axis=0) - zero <= ceiling] / unit
    forward, backward = profile.barriers
    axes.set(
        xlabel=f"$V_1 - V_2${suffix}",
        ylabel=("free energy" if isinstance(model, SpinBoson) else "lowest energy") + suffix,
        ylim=((adiabatic.min() - zero - 0.04 * ceiling) / unit, ceiling / unit),
        xlim=(seen.min(), seen.max()) if np.ptp(seen) else None,
        title=f"−ΔG = {(backward - forward) / kt:z.1f} kT, barrier {forward / kt:.1f} kT",
    )
    return handles
