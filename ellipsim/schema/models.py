"""The kinds of [model]."""

from typing import Annotated, ClassVar

from ellipsim.datafiles.hamiltonian import MOST_SITES
from ellipsim.schema.fields import (
    Energy,
    EnergyUnit,
    Formula,
    Frequencies,
    InverseEnergy,
    Matrix,
    Name,
    Names,
    Number,
    Numbers,
    Parameter,
    Source,
    unit_of,
)
from ellipsim.schema.table import Table, key, positive

MOST_COORDINATES = 100
LONGEST_EXPRESSION = 10_000


class ThermalModel(Table):
    alternatives: ClassVar[tuple[tuple[str, str], ...]] = (("beta", "temperature"),)

    beta: InverseEnergy | None = positive("inverse temperature, 1/kT", None)
    temperature: Energy | None = positive("temperature, as kT", None)

    @property
    def inverse_temperature(self) -> float:
        return self.beta or 1 / (self.temperature or 0)


class SpinBosonModel(ThermalModel):
    """The field H = (Δ, 0, ε + y), where y is the collective coordinate of the baths."""

    alternatives = (*ThermalModel.alternatives, ("epsilon", "driving_force"))

    delta: Energy = key("coupling Δ between the two states")
    epsilon: Energy = key("half the energy gap; positive puts the donor above the acceptor", 0.0)
    driving_force: Energy | None = key("−ΔG = 2ε; positive is downhill", None, exclude=True)

    @property
    def bias(self) -> float:
        return self.epsilon if self.driving_force is None else self.driving_force / 2


class ExcitonModel(ThermalModel):
    """Sites with the Hamiltonian h + diag(y), where each site's y belongs to its own baths."""

    hamiltonian: Matrix = key(
        f"the rows of h for 2 to {MOST_SITES} sites, or a file of them; a triangle is enough"
    )
    unit: EnergyUnit | None = key('of its numbers, in a deck with units, as "cm^-1"', None)


class Units(Table):
    """The units of a model's own numbers."""

    energy: Annotated[str, unit_of("energy")] = key('of V1, V2 and the coupling, as "eV"')
    length: Annotated[str, unit_of("length")] = key('of the coordinates, as "angstrom"')
    mass: Annotated[str, unit_of("mass")] = key('of the masses, as "amu"')


class OwnModel(ThermalModel):
    units: Units | None = key("table of `energy`, `length` and `mass`, for a deck with units", None)


class CustomModel(OwnModel):
    """Two surfaces and their coupling as formulas. It takes no [bath]."""

    coordinates: Names = key("names of the coordinates", min_length=1, max_length=MOST_COORDINATES)
    masses: Numbers = key("mass of each coordinate, or one for all", [1.0])
    friction: Frequencies = key("Langevin friction γ of each coordinate, or one for all", [0.0])
    v1: Formula = key("the donor's potential V1")
    v2: Formula = key("the acceptor's potential V2")
    coupling: Formula = key("real part of the coupling Δ")
    coupling_imag: Formula = key("imaginary part of Δ", "0")
    parameters: dict[Name, Number] = key("table of named constants for the formulas", {})


class PythonModel(OwnModel):
    """A model written in Python. This runs the file's code. It takes no [bath]."""

    source: Source = key(
        'the file, relative to the deck, and the name in it, as "model.py:MyModel"'
    )
    parameters: dict[str, Parameter] = key("table of keyword arguments for the model", {})
