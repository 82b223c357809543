"""Every table and key of a deck. The deck reference in the manual is generated from this."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

from pydantic import BaseModel, ConfigDict, Field

from ellipsim.deck.fields import (
    SMALLEST,
    STATES,
    BathState,
    Count,
    Energy,
    Estimators,
    Formula,
    Frequencies,
    Frequency,
    InverseEnergy,
    Name,
    Names,
    Number,
    Numbers,
    Parameter,
    Position,
    State,
    Time,
    unit_of,
)

MOST_MODES = 10_000
MOST_TIMES = 50_000
MOST_BATHS = 32
MOST_COORDINATES = 100
LONGEST_EXPRESSION = 10_000


def key(description: str, default: Any = ..., **bounds: Any) -> Any:
    """Declare a key."""
    return Field(default, description=description, **bounds)


def positive(description: str, default: Any = ...) -> Any:
    """Declare a key whose value is above zero."""
    return key(description, default, ge=SMALLEST)


class Table(BaseModel):
    """A table of a deck."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    alternatives: ClassVar[tuple[tuple[str, str], ...]] = ()
    """Pairs of keys that say the same thing. One must be given, unless the first has a default."""

    def conflicts(self) -> list[str]:
        """Return the problems between its own keys."""
        return []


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

    source: str = key('the file, relative to the deck, and the name in it, as "model.py:MyModel"')
    parameters: dict[str, Parameter] = key("table of keyword arguments for the model", {})


class BathTable(Table):
    reorganization_energy: Energy | None = key("Marcus's reorganization energy Λ", None, ge=0)
    modes: Count | None = key(
        "number of discrete modes; leave out for the exact continuum", None, ge=1, le=MOST_MODES
    )


class DebyeBath(BathTable):
    """J(ω) = η ω ωc / (ω² + ωc²), with Λ = 2η."""

    alternatives = (("eta", "reorganization_energy"), ("omega_c", "relaxation_time"))

    eta: Energy | None = key("coupling strength η", None, ge=0)
    omega_c: Frequency | None = positive("cutoff frequency ωc", None)
    relaxation_time: Time | None = key(
        "1/ωc, a solvent's longitudinal relaxation time", None, ge=SMALLEST, exclude=True
    )

    @property
    def cutoff(self) -> float:
        return self.omega_c or 1 / (self.relaxation_time or 0)


class BrownianBath(BathTable):
    """J(ω) = (Λ/2) γ Ω² ω / ((ω² − Ω²)² + γ²ω²)."""

    reorganization_energy: Energy = key("Marcus's reorganization energy Λ", ge=0)
    omega: Frequency = positive("frequency Ω of the oscillator")
    gamma: Frequency = positive("its friction γ")


class DiscreteBath(BathTable):
    modes: Count = key("number of discrete modes", 200, ge=1, le=MOST_MODES)


class OhmicBath(DiscreteBath):
    """J(ω) = (π/2) ξ ωc (ω/ωc)^s exp(−ω/ωc), with Λ = 2 ξ ωc Γ(s)."""

    alternatives = (("xi", "reorganization_energy"),)

    xi: Number | None = key("Kondo parameter ξ", None, ge=0)
    omega_c: Frequency = positive("cutoff frequency ωc")
    exponent: Number = key("the power s", 1.0, ge=0.1, le=20)


class TabulatedBath(DiscreteBath):
    """J(ω) from a file. J/ω is linear between rows, and J is 0 above the last."""

    reorganization_energy: Energy | None = key("if given, J is scaled to this Λ", None, ge=0)
    file: str = key("table of ω and J(ω), relative to the deck")
    unit: Annotated[str, unit_of("energy")] | None = key(
        'unit of both columns in a deck with units, as "cm^-1"', None
    )


class SpinLsc(Table):
    """Spin mapping on a sphere. Good at short times; it does not keep thermal equilibrium."""

    radius: Number = key("radius of the sphere", 3**0.5, ge=0.1, le=10)


class OptimizedSphere(Table):
    """The sphere whose radius gives one component of ⟨σ⟩ its exact long-time value."""

    component: Count = key("the component of ⟨σ⟩ to make exact", 3, ge=1, le=3)


class GlobalEllipsoid(Table):
    """One ellipsoid for all positions. Electronic averages are exact, and stay so."""


class LocalEllipsoid(Table):
    """An ellipsoid that follows the field. All thermal averages are exact, and stay so."""


class Ehrenfest(Table):
    """Mean-field dynamics, for the relaxation task."""


class Mash(Table):
    """The mapping approach to surface hopping. It needs momenta, so gives a Debye bath modes."""


class Heom(Table):
    """The exact quantum result, for harmonic baths. It ignores `modes` and [run]."""

    tolerance: Number | None = key(
        "largest error; by default 1e-4, or 1e-3 of a rate, and more in deep wells", None, ge=1e-7
    )
    depth: Count | None = key("with poles, a fixed depth in place of tolerance", None, ge=1)
    poles: Count | None = key("with depth, a fixed number of thermal poles", None, ge=0)

    def conflicts(self) -> list[str]:
        fixed = (self.depth is not None) + (self.poles is not None)
        if fixed == 1 or (fixed and self.tolerance):
            return ["method.depth: give both depth and poles, or tolerance, or neither"]
        return []


class GoldenRule(Table):
    """The quantum rate to second order in Δ, for any bath. It ignores `modes` and [run]."""


class TaskTable(Table):
    t_max: Time | None
    interval: Time | None


class CurveTask(TaskTable):
    t_max: Time = positive("last output time")
    interval: Time = positive("spacing of the output times; it must divide t_max")

    @property
    def lags(self) -> int:
        return round(self.t_max / self.interval)


class CorrelationTask(CurveTask):
    """The Kubo-transformed correlation functions K_ij(t) of the Pauli operators."""

    time_average: Time = key("span of time origins to average over (ellipsoids only)", 0.0, ge=0)


class RateTask(TaskTable):
    """The rate constants. The keys steer rare-event sampling; heom and golden-rule ignore them."""

    t_max: Time | None = positive(
        "last output time of k(t); by default several relaxation times of the nuclei", None
    )
    interval: Time | None = positive(
        "spacing of the output times; by default about t_max/100",
        None,
    )

    estimators: Estimators | None = key(
        "of electronic, side, nuclear and (for mash) state; by default all that apply",
        None,
        min_length=1,
    )
    coordinate: Name | None = key(
        "the coordinate that holds the dividing surface, in a model that has several", None
    )
    dividing_surface: Position | None = key(
        "position of the surface for the nuclear rate; by default where the states cross", None
    )
    umbrella_width: Position | None = positive(
        "spread of the starts about the crossing; by default derived from the model", None
    )
    gap_width: Energy | None = positive(
        "the same for the state rate, in (V1 − V2)/2; by default 2 kT, or Δ if that is more", None
    )
    filter_width: Time | None = positive(
        "width of the Gaussian that smooths the flux in time; by default 0.4 β", None
    )


class RelaxationTask(CurveTask):
    """⟨σ(t)⟩ from an electronic state and uncoupled nuclei, for all but the ellipsoids."""

    initial: State = key('"donor", "acceptor" or a Bloch vector such as [1, 0, 0]', "donor")
    bath_state: BathState = key('"classical", or for modes "wigner"', "classical")

    @property
    def bloch(self) -> list[float]:
        return STATES[self.initial] if isinstance(self.initial, str) else self.initial


class Run(Table):
    """How hard to work."""

    trajectories: Count = key("number of trajectories", 4096, ge=2, le=10**10)
    dt: Time | None = positive(
        "time step, which must divide task.interval; by default chosen from the model", None
    )
    seed: Count | None = key(
        "seed of the random numbers; by default fresh, and recorded", None, ge=0, le=2**63 - 1
    )
    batch: Count | None = key(
        "trajectories that a worker takes at a time; by default 2048, or fewer to save memory",
        None,
        ge=1,
        le=2**20,
    )
    target_error: Number | None = positive(
        "stop once the largest standard error (relative, for rates) is below this", None
    )


KINDS: dict[str, dict[str, type[Table]]] = {
    "model": {"spin-boson": SpinBosonModel, "custom": CustomModel, "python": PythonModel},
    "bath": {
        "debye": DebyeBath,
        "brownian": BrownianBath,
        "ohmic": OhmicBath,
        "tabulated": TabulatedBath,
    },
    "method": {
        "spin-lsc": SpinLsc,
        "optimized-sphere": OptimizedSphere,
        "global-ellipsoid": GlobalEllipsoid,
        "local-ellipsoid": LocalEllipsoid,
        "ehrenfest": Ehrenfest,
        "mash": Mash,
        "heom": Heom,
        "golden-rule": GoldenRule,
    },
    "task": {"correlation": CorrelationTask, "rate": RateTask, "relaxation": RelaxationTask},
}


def kind_of(table: Table) -> str:
    """Return the word that chooses this table."""
    return next(k for kinds in KINDS.values() for k, cls in kinds.items() if type(table) is cls)


@dataclass(frozen=True)
class Settings:
    """The checked tables of one calculation."""

    title: str
    model: ThermalModel
    baths: tuple[BathTable, ...]
    method: Table
    task: TaskTable
    run: Run
    physical: bool
    """Whether the deck has units. Then ħ = 1 still, with times in fs and energies in rad/fs."""
