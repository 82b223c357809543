"""Redraws the results of Amati, Runeson and Richardson (2023).

It uses only the decks of inputs/ and the public interface. Run it again after an interruption,
and it continues.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from common import INPUTS, ellipsim_command, sets

import ellipsim

LOOKS = {
    "heom": ("HEOM", "black"),
    "spin-lsc": ("spin-LSC", "#E69F00"),
    "optimized-sphere": ("optimized sphere", "#56B4E9"),
    "global-ellipsoid": ("global ellipsoid", "#009E73"),
    "local-ellipsoid": ("local ellipsoid", "#C1272D"),
}
EXACT = {"color": "0.5", "linestyle": "-.", "linewidth": 0.8, "zorder": 1}
STYLE = {
    "font.size": 9,
    "lines.linewidth": 1.2,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "savefig.dpi": 200,
}


def isolated(zetas, overrides):
    """Return what ``ellipsim check`` knows of the isolated system at each ζ."""
    options = sets(overrides | {"sweep.model.beta": zetas.tolist(), "run.trajectories": 2})
    return json.loads(ellipsim_command("check", INPUTS / "isolated.toml", "--json", *options))[
        "points"
    ]


def results(deck, folder):
    ellipsim_command("run", INPUTS / f"{deck}.toml", "-o", folder / deck)
    return ellipsim.load(folder / deck)


def populations(folder):
    zetas = np.linspace(0.001, 5, 80)
    figure, axes = plt.subplots(figsize=(3.8, 3.0))
    spheres = [
        ("r = 1 (Ehrenfest)", 1.0, "#CC79A7"),
        ("r = √3 (spin-LSC)", 3**0.5, "#E69F00"),
        ("r = 2 (MMST)", 2.0, "#0072B2"),
    ]
    for label, radius, colour in spheres:
        points = isolated(zetas, {"method.radius": radius})
        upper = np.array([(1 + point["predicted_limit"][0][3]) / 2 for point in points])
        axes.plot(zetas, upper, color=colour, label=label)
        print(f"{label}: upper population {upper[-1]:+.3f} at ζ = 5")
    quantum = [(1 + point["exact"]["limit"][0][3]) / 2 for point in points]
    axes.plot(zetas, quantum, "k--", label="quantum, and the ellipsoid")
    axes.axhspan(-0.5, 0, color="0.93", zorder=0)
    axes.set(
        xlim=(0, 5),
        ylim=(-0.45, 0.65),
        xlabel=r"$\zeta = \beta |H|$",
        ylabel="population of the upper state",
    )
    axes.legend()
    return figure


def shapes(folder):
    shown = [0.1, 1.2, 3.0]
    zetas = np.unique([*np.linspace(0.01, 6, 90).round(4), *shown])
    mappings = [point["mapping"] for point in isolated(zetas, {"method.kind": "global-ellipsoid"})]
    g11, g33, c3 = np.array([(m["g"][0][0], m["g"][2][2], m["c"][2]) for m in mappings]).T
    shift = np.log(np.sinh(g33 * zetas) / (g33 * zetas * np.cosh(zetas))) / zetas - c3
    figure, panels = plt.subplot_mosaic("abc;ddd;ddd", figsize=(4.6, 4.4))
    curves = [
        (g11, "$g_{11} = g_{22}$", "#0072B2"),
        (g33, "$g_{33}$", "#D55E00"),
        (c3, "$c_3$", "#009E73"),
        (shift, r"$\tilde H / |H|$", "#CC79A7"),
    ]
    for values, label, colour in curves:
        panels["d"].plot(zetas, values, color=colour, label=label)
    panels["d"].set(
        xlim=(0, 6),
        ylim=(-1.15, 2.2),
        xlabel=r"$\zeta = \beta |H|$",
        ylabel="parameter of the ellipsoid",
    )
    panels["d"].legend(ncols=2, loc="upper right")
    cos, sin = np.cos(angle := np.linspace(0, 2 * np.pi, 200)), np.sin(angle)
    for name, zeta in zip("abc", shown, strict=True):
        k, axes = np.searchsorted(zetas, zeta), panels[name]
        panels["d"].axvline(zeta, color="0.85", linewidth=0.8, zorder=0)
        axes.fill(g11[k] * cos, c3[k] + g33[k] * sin, facecolor="#0072B233", edgecolor="#0072B2")
        axes.plot(cos, sin, ":", color="0.4", linewidth=0.8)
        axes.set(
            xlim=(-2, 2),
            ylim=(-2, 2),
            aspect=1,
            xticks=[-1, 0, 1],
            yticks=[-1, 0, 1],
            xlabel=r"$\sigma_1$",
        )
        axes.set_title(rf"$\zeta = {zeta:g}$", fontsize=9)
    panels["a"].set_ylabel(r"$\sigma_3$")
    return figure


def draw_curve(axes, result, i, j):
    label, colour = LOOKS[result.config["method"]["kind"]]
    value, band = result.K[:, i, j], 2 * result.K_error[:, i, j]
    axes.plot(
        result.time,
        value,
        color=colour,
        label=label,
        zorder=3 if label == "HEOM" else 2,
        linewidth=1,
    )
    axes.fill_between(result.time, value - band, value + band, color=colour, alpha=0.3, linewidth=0)


def correlations(folder):
    found = {
        (r.config["model"]["epsilon"], r.config["bath"]["eta"], r.config["method"]["kind"]): r
        for r in results("paper-correlations", folder)
    }
    figure, grid = plt.subplots(4, 3, figsize=(7.2, 7.8), sharex=True, sharey="row")
    for epsilon, row in zip((0, 2, 4, 8), grid, strict=True):
        for eta, axes in zip((0.25, 1, 4), row, strict=True):
            for method in LOOKS:
                draw_curve(axes, found[epsilon, eta, method], 3, 3)
            late = found[epsilon, eta, "spin-lsc"].analyze()["late"]
            axes.axhline(late["exact"][3][3], label="exact limit", **EXACT)
            axes.plot(
                20,
                late["predicted"][3][3],
                "<",
                color="#E69F00",
                clip_on=False,
                zorder=5,
                label="spin-LSC's predicted limit",
            )
            axes.set_title(rf"$\varepsilon = {epsilon}$, $\eta = {eta}$", fontsize=9)
            axes.set(xlim=(0, 20), xlabel="$t$" if epsilon == 8 else "")
            exact = found[epsilon, eta, "heom"].K[:, 3, 3]
            gaps = [abs(found[epsilon, eta, m].K[:, 3, 3] - exact).max() for m in list(LOOKS)[1:]]
            still = [m for m in list(LOOKS)[1:] if found[epsilon, eta, m].analyze()["stationary"]]
            print(
                f"ε = {epsilon}, η = {eta}: largest errors {np.round(gaps, 3)}; "
                f"stationary: {', '.join(still)}"
            )
        row[0].set_ylabel("$K_{33}(t)$")
    grid[2, 0].set_ylim(0.38, 1.12)
    inset = grid[2, 1].inset_axes([0.48, 0.63, 0.45, 0.32])
    for method in LOOKS:
        draw_curve(inset, found[4, 1, method], 0, 3)
    inset.set(xlim=(0, 20), xticks=[0, 10, 20], yticks=[-0.7, -0.65])
    inset.set_ylabel(r"$\langle\sigma_3(t)\rangle$", fontsize=7, labelpad=1)
    inset.tick_params(labelsize=6, pad=2)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def rates(folder):
    figure, (axes, lower) = plt.subplots(2, figsize=(4.4, 5.2), sharex=True, height_ratios=[2.2, 1])
    solved = results("exact-rate-sweep", folder)
    delta, exact = np.array([(r.config["model"]["delta"], r.k_exact) for r in solved]).T
    ellipsoid, mash = (
        [r.analyze() for r in results(deck, folder)] for deck in ("rate-sweep", "mash-rate-sweep")
    )
    marcus = np.array([report["marcus"] for report in ellipsoid])
    series = [
        (ellipsoid, "electronic", "ellipsoid, electronic", "o", "#D55E00"),
        (ellipsoid, "side", "ellipsoid, side", "s", "#009E73"),
        (ellipsoid, "nuclear", "ellipsoid, nuclear", "^", "#E69F00"),
        (mash, "state", "MASH", "D", "#0072B2"),
    ]
    for panel, scale in ((axes, 1.0), (lower, exact)):
        panel.loglog(delta, exact / scale, "k", label="exact (HEOM)")
        panel.loglog(delta, marcus / scale, "--", color="0.5", label="Marcus")
        for reports, name, label, marker, colour in series:
            entries = [report["rates"][name] for report in reports]
            value, error = (
                np.array([(e["forward"], e["forward_error"]) for e in entries], float).T / scale
            )
            size = 7 if name == "side" else 4.5
            panel.errorbar(
                delta, value, 2 * error, fmt=marker, color=colour, mfc="none", ms=size, label=label
            )
            if panel is lower:
                print(f"{label} over the exact rate: {np.round(value, 2)}")
    axes.set_ylabel(r"rate $k \beta \hbar$")
    axes.legend()
    lower.set(xlabel=r"$\beta \Delta$", ylabel="over the exact rate")
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("reproduction"))
    folder = parser.parse_args().folder
    folder.mkdir(exist_ok=True)
    plt.switch_backend("agg")
    plt.rcParams.update(STYLE)
    for draw in (populations, shapes, correlations, rates):
        figure = draw(folder)
        for suffix in ("png", "pdf"):
            figure.savefig(folder / f"{draw.__name__}.{suffix}")
        print(folder / f"{draw.__name__}.png", flush=True)


if __name__ == "__main__":
    try:
        main()
    except subprocess.CalledProcessError as failure:  # the command has said why
        sys.exit(failure.returncode)
