"""Choosing a time step that is safe for a model, and judging one that the user chose."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ellipsim.errors import SettingError
from ellipsim.models.base import Scales
from ellipsim.models.motion import Modes


@dataclass(frozen=True)
class Limits:
    """The largest value of a measure of coarseness: by default, without a warning, and at all."""

    default: float
    quiet: float
    allowed: float


PRECESSION = Limits(0.5, 2.0, 2 * math.pi)
"""The angle 2|H| dt in the strongest fields. At a full turn the step cannot see the field."""

NUCLEAR = Limits(0.1, 0.3, 1.5)
"""dt times the fastest rate of the nuclei."""

MODE_PHASE = Limits(2.6, 4.0, math.inf)
"""ω dt of the fastest mode. Near 2π the kicks of successive steps add up without bound."""

DISTORTION = Limits(0.004, 0.01, 0.05)
"""The relative error in the modes' static response to kicks that come every dt."""


def distortion(modes: Modes, dt: float) -> np.ndarray:
    """Return each mode's part of the relative error in Λ: kicks scale it by (ωdt/2) cot(ωdt/2)."""
    half = modes.frequencies * dt / 2
    return abs(half / np.tan(half) - 1) * modes.compliances / modes.compliances.sum()


def for_hops(scales: Scales, modes: Modes | None) -> Scales:
    """Return stricter scales: a hop needs the velocity, which the fastest modes dominate."""
    fastest = modes.frequencies.max() / 6 if modes else 0.0
    return replace(scales, frequency=max(2 * scales.frequency, fastest))


def default_step(scales: Scales, modes: Modes | None, interval: float, longest: float) -> float:
    """Return a safe step up to ``longest`` that goes into ``interval`` a round number of times."""
    rates = [1 / longest, scales.frequency / NUCLEAR.default, 1 / interval]
    if modes:
        rates.append(modes.frequencies.max() / MODE_PHASE.default)
    dt = 1 / max(rates)
    while modes and distortion(modes, dt).sum() > DISTORTION.default:
        dt *= 0.95
    least = interval / dt * (1 - 1e-9)
    fives = [5**power for power in range(4)]
    return interval / min(n * 2 ** max(0, math.ceil(math.log2(least / n))) for n in fives)


def judge_step(scales: Scales, modes: Modes | None, dt: float, safe: float) -> list[str]:
    """Return warnings about a step, or refuse it. ``safe`` is the step to recommend."""
    angle, pace = 2 * scales.field * dt, scales.frequency * dt
    findings = [
        (
            angle,
            PRECESSION,
            f"is too coarse for the precession, which reaches {angle:.2g} rad a step",
        ),
        (pace, NUCLEAR, f"is too coarse for the nuclei, which move in {dt / (pace or 1):.2g}"),
    ]
    if modes:
        parts = distortion(modes, dt)
        worst = modes.frequencies[parts.argmax()]
        fastest = modes.frequencies.max()
        verb = "resonates with" if worst * dt > math.pi else "is too coarse for"
        effect = f"{verb} the mode at ω = {worst:.4g} (ω dt = {worst * dt:.3g}), and so distorts"
        risk = f"may resonate with the fastest modes (ω dt = {fastest * dt:.3g}, resonance at 2π)"
        if parts.sum() > DISTORTION.quiet:
            findings.append((parts.sum(), DISTORTION, f"{effect} Λ by {parts.sum():.0%}"))
        else:
            findings.append((fastest * dt, MODE_PHASE, risk))
    remedy = f"Use {safe:.12g}, or leave run.dt out"
    said = [(value, limits, f"run.dt: {dt:g} {text}. {remedy}") for value, limits, text in findings]
    if refusals := [text for value, limits, text in said if value > limits.allowed]:
        raise SettingError(*refusals)
    return [text for value, limits, text in said if value > limits.quiet]
