"""Telling from its header and its shape what a table holds, to catch a file of the wrong kind."""

import re

import numpy as np

from ellipsim import units
from ellipsim.algebra import Array

FREQUENCY = r"^(ω|omega|w|e|energy|ν|nu|hw|ħω|cm)(\W|_|$)|freq|wavenum"
TIME = r"^(t|τ|tau|lag)(\W|_|$)|time"
DENSITY = r"^j(\W|_|$)|spectral|^sd$"
HUANG_RHYS = r"huang|rhys|^(hrf?|s|s_?[a-z])(\W|_|$)"
REORGANIZATION = r"reorg|^(λ|lambda|lam|er|e_r)(\W|_|$)"
CORRELATION = r"^c(\W|_|$)|acf|corr"
GAP = r"gap|^(δ|d|delta_?)?[uev](\W|_|$)"

_HOLDS = {
    "tabulated": "a table of J(ω)",
    "normal-modes": "a list of modes",
    "gap-trajectory": "an energy gap along a trajectory",
    "gap-correlation": "a correlation function C(t)",
}

_UNITS = {
    "energy": {
        "cm^-1": r"cm\W{0,3}[-⁻−][1¹]|1/cm|wavenumber",
        "meV": "mev",
        "eV": "ev",
        "hartree": "hartree|eh",
        "kJ/mol": r"kj\W?mol",
        "kcal/mol": r"kcal\W?mol",
    },
    "time": {"fs": "fs", "ps": "ps", "ns": "ns"},
}


def advice(kind: str) -> str:
    """Return the words for a file that another kind of bath would take."""
    return f'{_HOLDS[kind]}, which takes kind = "{kind}"'


def matches(pattern: str, name: str) -> bool:
    return bool(re.search(pattern, name, re.IGNORECASE))


def is_uniform(x: Array) -> bool:
    """Return whether nearly all steps are alike, but for rounding."""
    steps = np.diff(x)
    usual = np.median(steps) if len(steps) else 0
    return bool(usual and np.mean(abs(steps / usual - 1) < 0.05) > 0.8)


def is_noisy(y: Array) -> bool:
    """Return whether values go up and down as a trajectory's or a list of lines' do."""
    return len(y) > 3 and bool(np.mean(np.diff(y)[1:] * np.diff(y)[:-1] < 0) > 0.3)


def decays_from_start(y: Array) -> bool:
    """Return whether values start at their largest and fall, as a correlation function does."""
    return len(y) > 5 and bool(y[0] >= abs(y).max() and abs(y[-len(y) // 4 :]).mean() < 0.6 * y[0])


def is_scattered(omega: Array, y: Array) -> bool:
    """Return whether rising frequencies lie on no grid, and are few or have jumping values."""
    if omega[0] <= 0 or is_uniform(omega) or is_uniform(np.log(omega)):
        return False
    return is_noisy(y) or (len(y) <= 30 and min(y[0], y[-1]) > 0)


def series_kind(y: Array) -> str:
    """Return the kind of bath that takes these values against time."""
    return "gap-correlation" if decays_from_start(y) else "gap-trajectory"


def unit_in(name: str, dimension: str) -> str | None:
    """Return the unit that the name of a column states."""
    known = _UNITS[dimension].items()
    return next((u for u, form in known if matches(rf"(?<![a-z])({form})(?![a-z])", name)), None)


def unit_warnings(name: str, unit: str | None, key: str, dimension: str = "energy") -> list[str]:
    """Return a warning if a column's name states another unit than the deck does."""
    if not unit or not (stated := unit_in(name, dimension)):
        return []
    if np.isclose(units.convert(1.0, stated, dimension) / units.convert(1.0, unit, dimension), 1):
        return []
    return [f'its header says "{name[:40]}", and it is read in {unit}, as {key} says. Check that']
