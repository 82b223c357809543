"""Reading a table of J(ω), and judging what it leaves out."""

from collections.abc import Sequence

import numpy as np

from ellipsim.algebra import Array
from ellipsim.datafiles import table_kinds as kinds
from ellipsim.datafiles.table import DataTable

CONVENTIONS = {
    "half-gap": (1.0, 0),
    "gap": (1 / 4, 0),
    "gap-without-pi": (np.pi / 4, 0),
    "huang-rhys-density": (np.pi / 4, 2),
}
"""The a and n of J = a ωⁿ f, for a table's column f."""

_AT_STAKE = 0.02
"""The share of Λ at either end that is warned of."""


def read_spectrum(
    table: DataTable,
    columns: Sequence[int] | None = None,
    convention: str = "half-gap",
    unit: str | None = None,
) -> tuple[Array, Array, list[str]]:
    """Return rising ω above zero, our J there, and warnings, all in the file's unit."""
    if len(table.numeric) == 1 and len(table.values) > 30:
        kind = kinds.series_kind(table.values[:, table.numeric[0]])
        raise ValueError(f"needs two columns, ω and J(ω). With one, it may be {kinds.advice(kind)}")
    if len(table.values) < 3:
        raise ValueError("needs at least three rows, each with ω and then J(ω)")
    if table.named(kinds.FREQUENCY) and table.named(kinds.HUANG_RHYS) and table.numeric[2:]:
        columns = columns or [table.named(p)[0] + 1 for p in (kinds.FREQUENCY, kinds.HUANG_RHYS)]
    chosen = table.pair(columns, (kinds.FREQUENCY, kinds.DENSITY), "ω and J(ω)")
    omega, column = map(table.column, chosen)
    order = np.argsort(omega, kind="stable")
    omega, column, (factor, power) = omega[order], column[order], CONVENTIONS[convention]
    names = [table.name(k) for k in chosen]
    warnings = _of_kind(omega, column, names, bool(power))
    density = factor * omega**power * column
    for k in np.flatnonzero((np.diff(omega) == 0) & (np.diff(density) != 0))[:1]:
        raise table.problem(
            order[k + 1],
            f"this ω has another J on {table.place(order[k])}. Keep one, unless the file is "
            + kinds.advice("normal-modes"),
        )
    for k in np.flatnonzero((omega == 0) & (abs(density) > 1e-9 * abs(density).max()))[:1]:
        raise table.problem(
            order[k],
            "J(0) must be 0, or Λ is infinite. Is this column J/ω, or "
            f"{kinds.advice(kinds.series_kind(column))}?",
        )
    if omega[0] < 0 and not _is_odd_or_one_sided(omega, density):
        raise table.problem(
            order[0],
            "at negative ω, J must be −J(−ω) or 0. Is this column J/ω or a power spectrum? Or the "
            f"file may be {kinds.advice('normal-modes')}",
        )
    keep = (omega > 0) & (np.diff(omega, prepend=0) > 0)
    if keep.sum() < 2 or density[keep].max() <= 0:
        raise ValueError("needs two or more frequencies above zero, and some J above zero")
    return omega[keep], density[keep], warnings + kinds.unit_warnings(names[0], unit, "the unit")


def _is_odd_or_one_sided(omega: Array, density: Array) -> bool:
    left, peak = (omega < 0) & (-omega <= omega[-1]), abs(density).max()
    mirrored = np.interp(-omega[left], omega, density)
    odd = left.any() and abs(density[left] + mirrored).max() <= 0.05 * peak
    return bool(odd or abs(density[omega < 0]).max() <= 1e-3 * peak)


def _of_kind(omega: Array, column: Array, names: list[str], huang_rhys: bool) -> list[str]:
    """Refuse a file whose header is another kind's, and warn of one whose shape is."""
    header = f"by its header ({', '.join(names)[:60]}) this is"
    if kinds.matches(kinds.TIME, names[0]):
        raise ValueError(f"{header} {kinds.advice(kinds.series_kind(column))}")
    lines = kinds.is_scattered(omega, column)
    if kinds.matches(f"{kinds.HUANG_RHYS}|{kinds.REORGANIZATION}", names[1]):
        plain = kinds.matches("huang|rhys|reorg", names[1]) and not huang_rhys
        if (lines and not huang_rhys) or (plain and omega[0] > 0 and len(omega) <= 30):
            raise ValueError(f"{header} {kinds.advice('normal-modes')}")
        if plain:
            density = 'a density, which takes convention = "huang-rhys-density"'
            return [f"is read as J(ω), but {header} {kinds.advice('normal-modes')}; or {density}"]
    if lines and not kinds.matches(kinds.DENSITY, names[1]):
        return [f"is read as J(ω), but its scattered rows look like {kinds.advice('normal-modes')}"]
    if kinds.decays_from_start(column[omega >= 0]) and not huang_rhys:
        like = kinds.advice("gap-correlation")
        return [f"is read as J(ω), but starts at its maximum and decays, like {like}"]
    return []


def end_warnings(omega: Array, density: Array, total: float, below: float) -> list[str]:
    """Return warnings if much of Λ may lie outside a table.

    ``total`` is the Λ that it is given, of which ``below`` comes from under its first row. Other
    guesses are ω^s exp(−bω) through the first three rows, and a power law through the last.
    """
    warnings = []
    inner = np.searchsorted(omega, 0.8 * omega[-1]).clip(max=len(omega) - 2)
    if density[-1] > 0:
        fall = np.log(max(density[inner] / density[-1], 1)) / np.log(omega[-1] / omega[inner])
        if (share := 4 / np.pi * density[-1] / max(fall, 1) / total) > _AT_STAKE / 2:
            warnings.append(
                f"J is taken as 0 from ω = {omega[-1]:g}, where the table ends, and about "
                f"{share:.0%} of Λ{' or more' * bool(fall < 1)} may lie beyond. Extend the table"
            )
    if len(omega) > 2 and density[:3].min() > 0:
        x = omega[:3] / omega[0]
        design = np.c_[np.log(x), 1 - x][1:]
        power, decay = np.linalg.lstsq(design, np.log(density[1:3] / density[0]))[0]
        power, u = np.clip(power, 0.1, 50), (np.arange(200) + 0.5) / 200
        shape = np.exp(np.clip(decay, -2, 2) * (1 - u ** (1 / power))).mean() / power
        share = (4 / np.pi * density[0] * shape - below) / total
        if abs(share) > _AT_STAKE:
            warnings.append(
                f"{below / total:.0%} of Λ lies below the first row, ω = {omega[0]:g}, where J is "
                f"a guess, so Λ may be {abs(share):.0%} too {'small' if share > 0 else 'large'}. "
                "Add rows at lower ω"
            )
    return warnings
