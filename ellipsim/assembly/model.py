"""Building the model that a deck describes."""

import hashlib
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ellipsim import schema, units
from ellipsim.assembly.bath import build_baths
from ellipsim.assembly.files import DeckFiles, Remarks, blaming
from ellipsim.assembly.modes import mode_needs
from ellipsim.assembly.python_surfaces import LARGEST_SOURCE, FileSurfaces, PythonSurfaces
from ellipsim.datafiles.encoding import decode
from ellipsim.errors import SettingError
from ellipsim.models.base import STRONGEST_FIELD, Model
from ellipsim.models.potential import Potential
from ellipsim.models.spin_boson import SpinBoson
from ellipsim.models.surfaces import Surfaces, check_gradients
from ellipsim.schema import Settings, recorded
from ellipsim.schema.fields import ModelObject


@dataclass(frozen=True)
class BuiltModel:
    """A model, with its tables as they are recorded: every default and alternative filled in."""

    model: Model
    config: dict[str, Any]


def build_model(settings: Settings, files: DeckFiles, remarks: Remarks) -> BuiltModel:
    """Return the model of a deck."""
    table, beta = settings.model, settings.model.inverse_temperature
    config = recorded(table) | {"beta": beta, "temperature": 1 / beta}
    if isinstance(table, schema.SpinBosonModel):
        return _spin_boson(table, settings, files, remarks, config | {"epsilon": table.bias})
    if isinstance(table, schema.PythonModel):
        return _python(table, files, config)
    assert isinstance(table, schema.CustomModel)
    from ellipsim.assembly.formula_surfaces import formula_surfaces  # sympy is slow to import

    if clash := sorted(set(table.coordinates) & set(table.parameters)):
        raise SettingError(f"model.parameters.{clash[0]}: is also a coordinate; rename one")
    nuclei = _nuclei("model.", table.coordinates, table.masses, table.friction)
    return BuiltModel(
        _potential(table, formula_surfaces(table), nuclei), {"model": config | nuclei}
    )


def _spin_boson(
    table: schema.SpinBosonModel,
    settings: Settings,
    files: DeckFiles,
    remarks: Remarks,
    config: dict[str, Any],
) -> BuiltModel:
    needs = partial(mode_needs, settings, table.delta, table.bias)
    baths, records = build_baths(settings, files, needs, remarks)
    if config["beta"] * np.hypot(table.delta, table.bias) > STRONGEST_FIELD / 10:
        raise SettingError(
            "model.beta: puts the gap above the limit of 1e11 kT; check the energies"
        )
    model = SpinBoson(config["beta"], table.delta, table.bias, baths)
    return BuiltModel(model, {"model": config, "bath": records})


def _python(table: schema.PythonModel, files: DeckFiles, config: dict[str, Any]) -> BuiltModel:
    surfaces, text = _python_surfaces(table, files)
    given = (getattr(surfaces.user, key, None) for key in ("coordinates", "masses", "friction"))
    nuclei = _nuclei("model.source: ", *given)
    model = _potential(table, surfaces, nuclei)
    check_gradients(surfaces, model.typical[:, :97], model.names)
    checksum = hashlib.sha256(text.encode()).hexdigest()[:16]
    derived = {"source": str(table.source), "checksum": [checksum, *_probes(surfaces, model)]}
    return BuiltModel(model, {"model": config | nuclei | derived})


def _python_surfaces(table: schema.PythonModel, files: DeckFiles) -> tuple[PythonSurfaces, str]:
    """Return a user's model, and the text of its file if it has one."""
    if isinstance(table.source, ModelObject):
        return PythonSurfaces(table.source.model, str(table.source), table.parameters), ""
    file, _, name = table.source.rpartition(":")
    if table.source.startswith("<"):
        raise SettingError(f"model.source: {table.source} was an object of a script; give it again")
    if not file or not name.strip().isidentifier():
        raise SettingError('model.source: write the file and the name in it, as "model.py:MyModel"')
    with blaming(f"model.source: {(path := files.path(file))}"):
        text = files.parsed(file, LARGEST_SOURCE, decode)
    return FileSurfaces(path.resolve(), text, name.strip(), table.parameters), text


def _probes(surfaces: PythonSurfaces, model: Potential) -> list[float | None]:
    """Return the surfaces at some fixed points, which shows a change in what the source loads."""
    x = np.random.default_rng(0).standard_normal((len(model.names), 12)) * np.geomspace(
        0.1, 100, 12
    )
    x[:, ::2] = abs(x[:, ::2])
    with np.errstate(all="ignore"):
        return [float(v) if np.isfinite(v) else None for v in np.ravel(surfaces.values(x))]


def _nuclei(where: str, names: Any, masses: Any, friction: Any) -> dict[str, list[Any]]:
    """Return the names, masses and friction with one entry for each coordinate."""
    if names is None:
        names = [f"x{k + 1}" for k in range(np.size(masses))]
    names = [str(name) for name in np.atleast_1d(names)]
    if not 0 < len(set(names)) == len(names) <= schema.MOST_COORDINATES:
        raise SettingError(
            f"{where}coordinates: give 1 to {schema.MOST_COORDINATES} different names"
        )
    nuclei: dict[str, list[Any]] = {"coordinates": names}
    for key, values, least in (("masses", masses, 1e-30), ("friction", friction, 0)):
        try:
            numbers = np.broadcast_to(np.array(0 if values is None else values, float), len(names))
        except (TypeError, ValueError):
            numbers = np.array([np.nan])
        if not np.all((numbers >= least) & np.isfinite(numbers)):
            rule = "above zero" if least else "that is not negative"
            raise SettingError(f"{where}{key}: give a number {rule} for each of {', '.join(names)}")
        nuclei[key] = numbers.tolist()
    return nuclei


def _potential(
    table: schema.OwnModel, surfaces: Surfaces, nuclei: dict[str, list[Any]]
) -> Potential:
    energy = mass = 1.0
    if table.units:
        energy = units.convert(1.0, table.units.energy, "energy")
        mass = units.mass_scale(table.units.mass, table.units.length)
    masses = [mass * value for value in nuclei["masses"]]
    beta = table.inverse_temperature
    return Potential(beta, surfaces, nuclei["coordinates"], masses, nuclei["friction"], energy)
