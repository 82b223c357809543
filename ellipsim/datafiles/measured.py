"""Reading a measured spectrum, and the units of its axis."""

import re
from typing import NamedTuple

import numpy as np

from ellipsim.algebra import Array
from ellipsim.datafiles import header
from ellipsim.datafiles.reader import read_tables
from ellipsim.notation import ELECTRONVOLT, WAVENUMBER

AXIS_UNITS = {"cm^-1": WAVENUMBER, "eV": ELECTRONVOLT, "nm": 1e7 * WAVENUMBER}
"""Each one's size in rad/fs. A wavelength is that size over the frequency."""

_AXIS = r"wave\W?(length|number)|energy|freq|omega|lambda|[λων]|(?<![a-z])(nm|ev|cm)(?![a-z])"
_SIGNAL = r"abs|intens|signal|emiss|fluor|extinc|counts|cross|(?<![a-z])o\.?d(?![a-z])"


class Measured(NamedTuple):
    """Frequencies in rad/fs, the signal at each, and the unit that the file has."""

    frequencies: Array
    heights: Array
    unit: str


def in_unit(frequencies: Array, unit: str) -> Array:
    """Return frequencies in one of the ``AXIS_UNITS``, or with "" as they are."""
    size = AXIS_UNITS.get(unit, 1.0)
    return size / frequencies if unit == "nm" else frequencies / size


def unit_named(text: str) -> str | None:
    """Return the one of the ``AXIS_UNITS`` that some text states."""
    if re.search(r"(?i)(?<![a-z])(nm|nanomet\w*)(?![a-z])", text):
        return "nm"
    stated = header.unit_in(text, "energy")
    return stated if stated in AXIS_UNITS else None


def read_measured(data: bytes, unit: str) -> Measured:
    """Return the spectrum of a file. Its axis is in ``unit``, unless its header names another."""
    table = read_tables(data)[0]
    columns, is_named = None, all(len(table.named(own)) == 1 for own in (_AXIS, _SIGNAL))
    if len(table.numeric) > 2 and not is_named:
        if len(table.numeric) > 3 or not table.starts_with_index:
            raise ValueError(f"has {table.described()}. Keep two: the axis, and then the signal")
        columns = [k + 1 for k in table.numeric[1:]]
    axis, signal = table.pair(columns, (_AXIS, _SIGNAL), "the axis and the signal")
    name = table.name(axis) or table.heading
    if unit and (stated := header.unit_in(name, "energy")) and not unit_named(name):
        raise ValueError(f"has its axis in {stated}; convert that to cm^-1, eV or nm")
    own, x = unit and (unit_named(name) or unit), table.column(axis)
    if own == "nm" and x.min() <= 0:
        raise table.problem(int(x.argmin()), "a wavelength must be above zero")
    frequencies = in_unit(x, own) if own == "nm" else x * AXIS_UNITS.get(own, 1.0)
    return Measured(np.asarray(frequencies), table.column(signal), own)
