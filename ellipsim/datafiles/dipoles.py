"""Reading the transition dipoles of an exciton's sites."""

from typing import NamedTuple

import numpy as np

from ellipsim.algebra import Array
from ellipsim.datafiles.hamiltonian import listed
from ellipsim.datafiles.reader import read_tables
from ellipsim.datafiles.table import DataTable, counts_rows

_COMPONENT = r"^(mu|μ|µ|d|m|tdm|dip\w*?)[\W_]*{}(\W|_|$)"


class SiteDipoles(NamedTuple):
    """The dipoles as [site, direction], and how they were read."""

    values: Array
    account: str


def read_dipoles(data: bytes, sites: int) -> SiteDipoles:
    """Return a number or a vector for each site, from a row each."""
    table, *others = read_tables(data)
    if len(table.values) == 1 and len(table.numeric) == sites:
        values = np.array([table.column(k) for k in table.numeric])
        return SiteDipoles(values, f"one row, with a number for each site: {listed(values[:, 0])}.")
    if len(table.values) != sites or others:
        raise ValueError(f"has {len(table.values)} rows, and needs one for each of {sites} sites")
    columns = _columns(table)
    values = np.column_stack([table.column(k) for k in columns])
    names = ["μx", "μy", "μz"] if columns[1:] else ["μ"]
    taken = dict(zip(names, columns, strict=True))
    return SiteDipoles(values, table.account(taken, listed(values[0])))


def _columns(table: DataTable) -> list[int]:
    """Return those that a header names as components, or else all but an index."""
    named = [table.named(_COMPONENT.format(axis)) for axis in "xyz"]
    if all(len(found) == 1 for found in named):
        return [found[0] for found in named]
    free = table.numeric
    if len(free) in (2, 4) and counts_rows(table.values[:, free[0]]):
        free = free[1:]
    if len(free) not in (1, 3):
        raise ValueError(
            f"has {table.described()}. Keep only the dipole, as one number or as three "
            "components, or name those mu_x, mu_y and mu_z in a header"
        )
    return free
