"""Reading the transition dipoles of an exciton's sites."""

from typing import NamedTuple

import numpy as np

from ellipsim.algebra import Array
from ellipsim.datafiles.hamiltonian import listed
from ellipsim.datafiles.reader import read_tables
from ellipsim.datafiles.table import DataTable

_NAMES = ["μx", "μy", "μz"]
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
    taken = _columns(table)
    names, zeros = ["μ"] if "μ" in taken else _NAMES, np.zeros(sites)
    values = np.column_stack([table.column(taken[n]) if n in taken else zeros for n in names])
    return SiteDipoles(values, table.account(taken, listed(values[0])))


def _columns(table: DataTable) -> dict[str, int]:
    """Return those that a header names as components, or else all but the sites' numbers."""
    named = {name: table.named(_COMPONENT.format(name[-1])) for name in _NAMES}
    if sorted(map(len, named.values())) in ([1, 1, 1], [0, 1, 1]):  # in space, or in a plane
        return {name: found[0] for name, found in named.items() if found}
    free = table.numeric
    free = free[1:] if len(free) > 1 and table.starts_with_index else free
    if len(free) not in (1, 3):
        raise ValueError(
            f"has {table.described()}. Keep only the dipole, as one number or as three "
            "components, or name those mu_x, mu_y and mu_z in a header"
        )
    return dict(zip(_NAMES if free[1:] else ["μ"], free, strict=True))
