"""Building a user's own model, from formulas or from Python."""

import hashlib
from typing import Any

import numpy as np

from ellipsim import schema, units
from ellipsim.assembly.files import DeckFiles, Remarks, blaming
from ellipsim.assembly.models.description import surface_panel
from ellipsim.assembly.models.python_surfaces import LARGEST_SOURCE, FileSurfaces, PythonSurfaces
from ellipsim.datafiles.encoding import decode
from ellipsim.display.panels import Panel
from ellipsim.errors import SettingError
from ellipsim.models.potential import Potential
from ellipsim.models.surfaces import Surfaces, check_gradients
from ellipsim.runner.job import Job
from ellipsim.schema import Settings
from ellipsim.schema.fields import ModelObject
from ellipsim.starts.ensemble import Ensemble
from ellipsim.starts.potential import PotentialEnsemble


def build_custom(
    table: schema.CustomModel, settings: Settings, files: DeckFiles, remarks: Remarks
) -> tuple[Ensemble, dict[str, Any]]:
    from ellipsim.assembly.models.formula_surfaces import formula_surfaces  # which needs sympy

    if clash := sorted(set(table.coordinates) & set(table.parameters)):
        raise SettingError(f"model.parameters.{clash[0]}: is also a coordinate; rename one")
    nuclei = _nuclei("model.", table.coordinates, table.masses, table.friction)
    return _ensemble(table, formula_surfaces(table), nuclei), {"model": nuclei}


def build_python(
    table: schema.PythonModel, settings: Settings, files: DeckFiles, remarks: Remarks
) -> tuple[Ensemble, dict[str, Any]]:
    surfaces, text = _python_surfaces(table, files)
    given = (getattr(surfaces.user, key, None) for key in ("coordinates", "masses", "friction"))
    nuclei = _nuclei("model.source: ", *given)
    ensemble = _ensemble(table, surfaces, nuclei)
    check_gradients(surfaces, ensemble.typical[:, :97], ensemble.model.names)
    checksum = [hashlib.sha256(text.encode()).hexdigest()[:16], *_probes(surfaces, ensemble.model)]
    return ensemble, {"model": nuclei | {"source": str(table.source), "checksum": checksum}}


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


def _ensemble(
    table: schema.OwnModel, surfaces: Surfaces, nuclei: dict[str, list[Any]]
) -> PotentialEnsemble:
    energy = mass = 1.0
    if table.units:
        energy = units.convert(1.0, table.units.energy, "energy")
        mass = units.mass_scale(table.units.mass, table.units.length)
    masses = [mass * value for value in nuclei["masses"]]
    model = Potential(surfaces, nuclei["coordinates"], masses, nuclei["friction"], energy)
    return PotentialEnsemble(model, table.inverse_temperature)


def own_panels(job: Job) -> list[Panel]:
    return [surface_panel(job, "lowest energy")]
