"""Building the baths that come from a user's own numbers."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ellipsim import units
from ellipsim.algebra import Array
from ellipsim.datafiles.gap_files import read_correlation, read_series
from ellipsim.datafiles.mode_list import read_modes
from ellipsim.datafiles.spectrum_table import end_warnings, read_spectrum
from ellipsim.datafiles.table import LARGEST_TABLE, DataTable, read_table
from ellipsim.deck import schema
from ellipsim.deck.text import read_bytes, relative_to
from ellipsim.errors import SettingError
from ellipsim.models.baths import Bath, Tabulated
from ellipsim.models.gap_series import bath_of_correlation, bath_of_series
from ellipsim.models.normal_modes import BroadenedLines, SharpLines


@dataclass(frozen=True)
class ReadBath:
    """A bath, with the numbers of its file and the doubts about them."""

    bath: Bath
    numbers: Array
    warnings: list[str]

    @property
    def checksum(self) -> str:
        return hashlib.sha256(np.array(self.numbers + 0.0, "<f8").tobytes()).hexdigest()[:16]


def data_bath(name: str, table: schema.DataBath, folder: Path, beta: float) -> ReadBath:
    """Return the bath of a table whose file, if it has one, lies relative to ``folder``."""
    if table.file is None:
        assert isinstance(table, schema.NormalModesBath)
        omega = np.array(table.frequencies)
        return ReadBath(_lines(omega, omega * np.array(table.huang_rhys), table), np.empty(0), [])
    path = relative_to(folder, table.file)
    try:
        return _cached(table, path, beta)
    except (ValueError, SettingError) as error:
        raise SettingError(f"{name}.file: {path}: {error}") from None


_READ: dict[tuple[str, bytes, float], ReadBath] = {}


def _cached(table: schema.DataBath, path: Path, beta: float) -> ReadBath:
    """Parse a file once for all the points of a sweep."""
    contents = read_bytes(path, LARGEST_TABLE)
    key = (repr(table), hashlib.sha256(contents).digest(), beta)
    if key not in _READ:
        if len(_READ) >= schema.MOST_BATHS:
            _READ.clear()
        series = isinstance(table, schema.GapTrajectoryBath)
        _READ[key] = _from_file(read_table(contents, series), table, beta)
    return _READ[key]


def _from_file(data: DataTable, table: schema.DataBath, beta: float) -> ReadBath:
    unit = units.convert(1.0, table.unit, "energy") if table.unit else 1.0
    if isinstance(table, schema.TabulatedBath):
        return _tabulated(data, table, unit)
    if isinstance(table, schema.NormalModesBath):
        omega, parts, warnings = read_modes(data, table.columns, table.strength, table.unit)
        numbers = np.array([omega, parts])[:, np.lexsort([parts, omega])]
        return ReadBath(_lines(unit * omega, unit * parts, table), numbers, warnings)
    assert isinstance(table, schema.GapBath)
    beta = 1 / table.temperature if table.temperature else beta
    if isinstance(table, schema.GapTrajectoryBath):
        gap, warnings = read_series(data, table.column, table.unit, table.timestep)
        bath, more = bath_of_series(unit * gap, table.timestep, beta)
        return ReadBath(bath, gap, warnings + more)
    assert isinstance(table, schema.GapCorrelationBath)
    c, step, warnings = read_correlation(data, table.columns, table.unit, table.time_unit)
    if abs(c[0] - 1) < 1e-6 and table.unit and table.reorganization_energy is None:
        warnings.append("C(0) is 1. If C is normalized, give reorganization_energy")
    time = units.convert(1.0, table.time_unit, "time") if table.time_unit else 1.0
    smooth, more = bath_of_correlation(unit**2 * c, time * step, beta)
    return ReadBath(smooth, np.append(c, step), warnings + more)


def _lines(omega: Array, parts: Array, table: schema.NormalModesBath) -> Bath:
    """Return modes with these frequencies and parts of Λ, without those that are not displaced."""
    order = np.lexsort([parts, omega])
    order = order[parts[order] > 0]
    total = float(parts[order].sum())
    if table.broadening:
        return BroadenedLines(total, None, omega[order], parts[order] / total, table.broadening)
    return SharpLines(total, len(order) or None, omega[order], parts[order] / total, 0.0)


def _tabulated(data: DataTable, table: schema.TabulatedBath, unit: float) -> ReadBath:
    omega, density, warnings = read_spectrum(data, table.columns, table.convention, table.unit)
    bath = Tabulated.of(unit * omega, unit * np.maximum(density, 0))
    total = bath.reorganization_energy / unit
    negative = 4 / np.pi * np.trapezoid(np.maximum(-density, 0) / omega, omega) / total
    if negative > 0.01:
        raise ValueError(
            f"J is negative, as at ω = {omega[density.argmin()]:g}, for {negative:.0%} of Λ. "
            "Smooth it, or set those values to 0" + "".join(f". It {text}" for text in warnings[:1])
        )
    if negative:
        warnings.append(f"negative values of J, {negative:.1e} of Λ, were taken as 0")
    below = total * float(bath.share_below(unit * omega[:1])[0])
    warnings += end_warnings(omega, density, total, below)
    return ReadBath(bath, np.array([omega, density]), warnings)
