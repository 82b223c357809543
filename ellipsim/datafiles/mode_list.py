"""Reading a list of normal modes."""

from collections.abc import Sequence

import numpy as np

from ellipsim.algebra import Array
from ellipsim.datafiles import table_kinds as kinds
from ellipsim.datafiles.table import DataTable

_STRENGTHS = {"huang-rhys": kinds.HUANG_RHYS, "reorganization-energy": kinds.REORGANIZATION}

_LARGEST_USUAL_FACTOR = 30.0


def read_modes(
    table: DataTable, columns: Sequence[int] | None, strength: str, unit: str | None
) -> tuple[Array, Array, list[str]]:
    """Return each mode's frequency and its part of Λ, in the file's unit, and warnings."""
    chosen = table.pair(columns, (kinds.FREQUENCY, _STRENGTHS[strength]), "frequency and strength")
    omega, values = map(table.column, chosen)
    names = [table.name(k) for k in chosen]
    _check_header(names, values, strength)
    warnings = kinds.unit_warnings(names[0], unit, "the unit") + _of_shape(omega, values, names)
    for k in np.flatnonzero((omega < 0) & (values != 0))[:1]:
        raise table.problem(k, "a negative (imaginary) frequency has no well; remove this mode")
    for k in np.flatnonzero(values < 0)[:1]:
        raise table.problem(
            k, "a strength cannot be negative. If this is a displacement d, then S = d²/2"
        )
    for k in np.flatnonzero((omega == 0) & (values != 0))[:1]:
        hint = f", unless the file is {kinds.advice(kinds.series_kind(values))}"
        raise table.problem(k, f"a mode needs a frequency above zero; remove this one{hint}")
    if strength != "huang-rhys":
        return omega, values, warnings + kinds.unit_warnings(names[1], unit, "the unit")
    if values.max() > _LARGEST_USUAL_FACTOR and not kinds.matches(kinds.HUANG_RHYS, names[1]):
        warnings.append(
            f"a Huang–Rhys factor of {values.max():g} is unusual. Check the order of the columns, "
            'or set strength = "reorganization-energy"'
        )
    return omega, omega * values, warnings


def _check_header(names: list[str], values: Array, strength: str) -> None:
    header = f"by its header ({', '.join(names)[:60]})"
    if kinds.matches(kinds.TIME, names[0]):
        raise ValueError(f"{header} this is {kinds.advice(kinds.series_kind(values))}")
    if kinds.matches(r"^(mode|index|no|nr)\W*$", names[0]):
        raise ValueError(f"{header} it has the modes' numbers, and not their frequencies")
    if kinds.matches(kinds.DENSITY, names[1]):
        raise ValueError(f"{header} this is {kinds.advice('tabulated')}")
    if kinds.matches(_STRENGTHS[strength], names[1]):
        return
    for other, pattern in _STRENGTHS.items():
        if kinds.matches(pattern, names[1]):
            raise ValueError(f'{header} it needs strength = "{other}"')
    if kinds.matches(r"displ|^(dq|δq?)(\W|_|$)", names[1]):
        raise ValueError(f"{header} it holds displacements. Give S = d²/2, for a dimensionless d")


def _of_shape(omega: Array, values: Array, names: list[str]) -> list[str]:
    if kinds.matches("|".join(_STRENGTHS.values()), names[1]):
        return []
    if len(omega) > 2 and omega[0] <= 7 and np.all(np.diff(omega) == 1):
        return ["its frequencies are 1 apart, like an index; check the key columns"]
    if len(omega) > 30 and kinds.is_uniform(omega):
        kind = "gap-correlation" if kinds.decays_from_start(values) else "tabulated"
        return [f"is read as modes, but its rows are evenly spaced, like {kinds.advice(kind)}"]
    return []
