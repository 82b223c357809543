"""What an analysis finds. The fields have the names of their keys in JSON; None is unknown."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from ellipsim.algebra import Array
from ellipsim.notation import counted
from ellipsim.results.record import EnergyChange
from ellipsim.schema.config import Config

Window = tuple[float, float]
"""A first and a last time."""

ELEMENTS = {f"sigma{j}": (0, j) for j in (1, 2, 3)} | {
    f"K{i}{j}": (i, j) for i, j in ((1, 1), (2, 2), (3, 3), (1, 3))
}
"""The elements of K that summaries show."""


@dataclass(frozen=True)
class Average:
    """K[i, j] with its standard error, or for a relaxation the one row K[0, j] = ⟨σj⟩."""

    value: Array
    error: Array
    exact: Array | None
    predicted: Array | None = None
    """The limit that the method itself tends to."""
    window: Window | None = None
    """The late times that were averaged; none for t = 0."""
    of_sites: bool = False
    """Whether its one row holds the populations of an exciton's sites."""

    def elements(self) -> dict[str, tuple[int, int]]:
        """Return those of ``ELEMENTS`` that it has."""
        if self.of_sites:
            return {f"P{n + 1}": (0, n) for n in range(self.value.shape[1])}
        return {name: (i, j) for name, (i, j) in ELEMENTS.items() if i < len(self.value)}


@dataclass(frozen=True)
class Drift:
    """The most significant ⟨σ_component(time)⟩ − ⟨σ_component(0)⟩."""

    component: int
    time: float
    value: float
    error: float


@dataclass(frozen=True)
class Balance:
    """How well a correlation function keeps thermal equilibrium."""

    ratio: float
    """The late K_da/K_ad, which detailed balance makes 1."""
    ratio_error: float
    stationary: bool
    drift: Drift


@dataclass(frozen=True)
class RateConstant:
    """One estimator's rate with its standard errors, or the ``reason`` that it has none."""

    forward: float | None = None
    forward_error: float | None = None
    backward: float | None = None
    backward_error: float | None = None
    transmission: float | None = None
    """The forward rate over that of transition-state theory."""
    transmission_error: float | None = None
    plateau: Window | None = None
    reason: str | None = None
    caution: str | None = None
    """What may put this rate far off."""


@dataclass(frozen=True)
class ExactRate(RateConstant):
    """A rate by HEOM."""

    share: float | None = None
    """The fraction of the decay of the upper state's population that goes at this rate."""


@dataclass(frozen=True)
class Theories:
    """The forward rates of simpler theories."""

    transition_state: float | None
    marcus: float | None
    golden_rule: float | None
    zusman: float | None
    marcus_error: float | None
    """Where that rate had to be sampled."""
    harmonic: bool
    """If not, ``marcus`` is the classical golden rule of the model's own potential."""

    def titled(self) -> dict[str, float]:
        """Return those that are known, under their names in prose."""
        rates = {
            "transition state": self.transition_state,
            "Marcus" if self.harmonic else "classical golden rule": self.marcus,
            "Zusman": self.zusman,
            "golden rule": self.golden_rule,
        }
        return {title: rate for title, rate in rates.items() if rate}


@dataclass(frozen=True)
class Recommendation:
    """The rate to believe and why; or no rate, with the change that would give one."""

    reason: str
    estimator: str | None = None
    forward: float | None = None
    forward_error: float | None = None
    backward: float | None = None
    backward_error: float | None = None


@dataclass(frozen=True)
class Kinetics:
    """The rate constants of a result, by estimator."""

    recommended: Recommendation
    rates: dict[str, RateConstant]
    theories: Theories
    populations: list[float] | None
    """[P_d, P_a]"""
    well_populations: list[float] | None
    """[P_R, P_P], which the rates keep in detailed balance."""

    def scaled(self, factor: float) -> Kinetics:
        """Return the same with every rate times a factor, for another unit."""
        return replace(
            self,
            recommended=_scaled(self.recommended, factor),
            rates={name: _scaled(rate, factor) for name, rate in self.rates.items()},
            theories=_scaled(self.theories, factor),
        )


Rates = TypeVar("Rates", RateConstant, Recommendation, Theories)


def _scaled(rates: Rates, factor: float) -> Rates:
    names = ("forward", "backward", "transition_state", "marcus", "golden_rule", "zusman")
    changes: dict[str, Any] = {
        name: value * factor
        for name, value in vars(rates).items()
        if name.removesuffix("_error") in names and value is not None
    }
    return replace(rates, **changes)


@dataclass(frozen=True)
class Arrhenius:
    """The fit of k = prefactor × exp(−activation_energy/kT) to a sweep's forward rates."""

    estimator: str
    activation_energy: float
    activation_energy_error: float
    prefactor: float
    points: int
    range: tuple[float, float]
    """The lowest and the highest kT of the points that lie on the line."""
    points_left_out: int
    """The colder ones, which do not."""
    caution: str | None


@dataclass(frozen=True)
class Hierarchy:
    """The truncation at which HEOM stopped, and the largest error of its result."""

    depth: int
    poles: int
    tiers: int | None
    terms: int
    change: float
    """For a rate it is relative."""

    def __str__(self) -> str:
        counts = {"pole": self.poles, "fitted term": self.terms}
        parts = [counted(n, name) for name, n in counts.items() if n] or ["0 poles"]
        return ", ".join([f"depth {self.depth}", *parts])


@dataclass(frozen=True)
class Master:
    """K33 by the master equation: its kernel's cut-off, and its mean over the late times."""

    cutoff: float
    late: float
    late_error: float


@dataclass(frozen=True)
class Deviation:
    """A curve minus the exact one in the file ``source``."""

    source: str
    largest: float
    largest_error: float
    time: float
    """Of the largest."""
    rms: float
    rms_noise: float
    site: int | None = None
    """Of the largest, for an exciton."""


@dataclass(frozen=True)
class Analysis:
    """All that is found in one result. A part is None if the task lacks it, or nothing is done."""

    file: str
    config: Config
    sweep: dict[str, Any]
    """The swept keys, with their values as typed."""
    trajectories: int | None
    """None for a method that has none."""
    complete: bool
    energy_drift: EnergyChange | None
    warnings: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    """What casts doubt on its curves."""
    master: Master | None = None
    hierarchy: Hierarchy | None = None
    initial: Average | None = None
    late: Average | None = None
    balance: Balance | None = None
    kinetics: Kinetics | None = None
    deviation: Deviation | None = None
    master_deviation: Deviation | None = None
    arrhenius: Arrhenius | None = None
    """Of the sweep over temperature that it is part of."""
