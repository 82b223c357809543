"""A picture of what a deck describes: J(ω) with its modes, and the free-energy surfaces."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ellipsim.errors import InputError
from ellipsim.figures.style import EXACT_LINE, PALETTE, figure_in, legend, literal
from ellipsim.models.base import Model
from ellipsim.models.baths import Bath
from ellipsim.models.exciton import Exciton
from ellipsim.models.spin_boson import SpinBoson
from ellipsim.notation import WAVENUMBER
from ellipsim.runner.job import Job, TrajectoryJob


def plot_system(job: Job, path: Path) -> None:
    """Draw the baths of a job, if it has any, and its surfaces."""
    model = job.model
    unit, suffix = (WAVENUMBER, " (cm$^{-1}$)") if job.config.physical else (1.0, "")
    baths = model.baths if isinstance(model, SpinBoson) else []
    if isinstance(model, Exciton):
        baths = [bath for bath, _ in model.baths if bath.reorganization_energy]
    if isinstance(model, SpinBoson | Exciton) and not baths:
        raise InputError("--plot: with no reorganization energy there is no bath or well to draw")
    with figure_in(path) as figure:
        figure.set_size_inches(5.2 + 4.6 * bool(baths), 3.8)
        *left, right = figure.subplots(1, 1 + bool(baths), squeeze=False)[0]
        handles: dict[str, Any] = {}
        if baths:
            handles |= _draw_baths(left[0], job, baths, unit, suffix)
        if isinstance(model, Exciton):
            legend(figure, handles | _draw_levels(right, model, unit, suffix))
        else:
            legend(figure, handles | _draw_surfaces(right, model, unit, suffix))
        title = ", ".join(filter(None, [job.config.title, job.name]))
        figure.suptitle(literal(title, int(11 * figure.get_figwidth())), fontsize=11)


def _draw_baths(
    axes: Axes, job: Job, baths: list[Bath], unit: float, suffix: str
) -> dict[str, Any]:
    """A mode is drawn at the J that it stands for: its weight over its distance to the next."""
    model = job.model
    if isinstance(model, Exciton):  # for which J is that of a site, with λ = (1/π) ∫ J/ω dω
        gap, gap_name, symbol, height = model.bandwidth, "span of the levels", "λ", 4 / unit
    else:
        gap = 2 * np.hypot(model.coupling_at_crossing, model.gap_profile.wells[0])
        gap_name, symbol, height = "2|H| in the donor's well", "Λ", 1 / unit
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
        label = f"{k}: " * bool(baths[1:]) + f"{kind}, {symbol} = {strength}"
        frequencies, parts = bath.lines()
        if len(parts):
            stems = stems or axes.twinx()
            handles[label] = stems.vlines(frequencies / unit, 0, parts / unit, color=colour)
            stems.set(ylabel=f"{symbol} of a sharp line{suffix}", ylim=(0, 1.1 * stems.dataLim.y1))
            continue
        omega = np.union1d(
            np.linspace(0, top, 2000), bath.quantiles(np.linspace(0.001, 0.999, 999))
        )
        omega = omega[omega <= top]
        (handles[label],) = axes.plot(omega / unit, bath.density(omega) * height, color=colour)
        if bath.modes and bath.modes > 1 and isinstance(job, TrajectoryJob):
            omega, couplings = bath.discrete.frequencies, bath.discrete.couplings
            density = (np.pi / 2 * couplings**2 / omega / np.gradient(omega))[omega <= top]
            (handles["modes"],) = axes.plot(
                omega[omega <= top] / unit, density * height, ".", color="0.55", zorder=1
            )
    if gap < top:
        handles[gap_name] = axes.axvline(gap / unit, **EXACT_LINE)
    axes.set(xlabel=f"ω{suffix}", ylabel=f"J(ω){suffix}", xlim=(0, top / unit), ylim=(0, None))
    return handles


def _draw_levels(axes: Axes, model: Exciton, unit: float, suffix: str) -> dict[str, Any]:
    """Draw the sites' energies, and the eigenstates as dots whose areas are their weights there."""
    levels, states = np.linalg.eigh(model.hamiltonian / unit)
    sites = np.arange(1, model.size + 1)
    sizes = min(200, 4000 / model.size) * states**2
    x, y = np.meshgrid(sites, levels)
    dots = axes.scatter(x, y, s=sizes.T, color="#117733", linewidths=0)
    bars = axes.hlines(np.diag(model.hamiltonian) / unit, sites - 0.35, sites + 0.35, "#882255")
    axes.set(xlabel="site", ylabel=f"energy{suffix}", xticks=sites[:: 1 + model.size // 17])
    return {"site energy": bars, "eigenstate": dots}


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
