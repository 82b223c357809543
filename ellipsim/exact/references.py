"""The exact values that are stored with every result, so that reading it needs no model."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ellipsim.algebra import Array
from ellipsim.exact.averages import exact_averages, exact_populations
from ellipsim.exact.golden_rule import golden_rule
from ellipsim.exact.rates import marcus
from ellipsim.models.base import Model
from ellipsim.models.baths import Bath
from ellipsim.models.spin_boson import SpinBoson


@dataclass(frozen=True)
class ModesSummary:
    """The discrete modes that stand for a bath."""

    count: int
    reorganization_energy: float
    frequencies: list[float]
    """The lowest and the highest."""
    faithful_time: float
    """How long they act as the continuum."""


@dataclass(frozen=True)
class BathSummary:
    """A bath's Λ, and its modes if it has any."""

    reorganization_energy: float
    modes: ModesSummary | None


@dataclass(frozen=True)
class References:
    """What is known of a calculation without running it. None is unknown, or does not apply."""

    strongest_field: float
    """The |H| that about one thermal trajectory in a thousand exceeds."""
    slow_time: float
    """The time in which the nuclei cross or relax in a well."""
    initial: list[list[float]] | None = None
    """The quantum-classical K_ij(0), for i, j = 0..3."""
    populations: list[float] | None = None
    """[P_d, P_a], of the two diabatic states."""
    unmixed_populations: list[float] | None = None
    """[P_R, P_P], in which each adiabatic state counts as the diabatic one that it is nearest."""
    coupling: list[float] | None = None
    """[Re Δ, Im Δ], if that is the same everywhere."""
    marcus: float | None = None
    golden_rule: float | None = None
    transition_state: float | None = None
    """Like the two before it, a forward rate."""
    baths: list[BathSummary] = field(default_factory=list)
    mapping: dict[str, Any] = field(default_factory=dict)
    """The numbers that define the method's mapping, by name."""
    final_mean: list[float] | None = None
    """The ⟨σ⟩ to which the method relaxes."""
    left_out: dict[str, str] = field(default_factory=dict)
    """The rate estimators that do not apply, and why."""
    recrossing_time: float | None = 0.0
    """How long paths may return to the barrier for want of friction; None is for ever."""

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> References:
        """Return the references that ``dataclasses.asdict`` turned into these fields."""
        baths = [
            BathSummary(
                bath["reorganization_energy"], bath["modes"] and ModesSummary(**bath["modes"])
            )
            for bath in fields.get("baths", [])
        ]
        return replace(cls(**fields), baths=baths)

    @property
    def exact_limit(self) -> Array | None:
        """Return K_ij(∞) = ⟨σi⟩⟨σj⟩."""
        return None if self.initial is None else np.outer(self.initial[0], self.initial[0])

    @property
    def predicted_limit(self) -> Array | None:
        """Return K_ij(∞) as the method will have it, with its own ⟨σj⟩."""
        if self.initial is None or self.final_mean is None:
            return None
        return np.outer(self.initial[0], [1, *self.final_mean])


def model_references(model: Model) -> References:
    """Return what depends on the model alone."""
    scales = model.scales(1.0)
    known = References(scales.field, scales.slow_time)
    if not model.has_quadrature:
        return known
    grid = model.grid()
    coupling = grid.field.stacked()[:2]
    known = replace(
        known,
        initial=exact_averages(grid).initial.tolist(),
        populations=exact_populations(grid),
        unmixed_populations=exact_populations(grid, mixed=False),
        coupling=None if np.ptp(coupling, axis=1).any() else coupling[:, 0].tolist(),
    )
    if isinstance(model, SpinBoson) and model.baths:
        baths = [_summary(bath) for bath in model.baths]
        quantum = golden_rule(model)
        known = replace(
            known,
            marcus=marcus(model),
            golden_rule=quantum.forward if quantum else None,
            baths=baths,
        )
    return known


def _summary(bath: Bath) -> BathSummary:
    if not bath.modes:
        return BathSummary(bath.reorganization_energy, None)
    modes = bath.discretized(bath.modes)
    captured, ends = float(2 * modes.compliances.sum()), modes.frequencies[[0, -1]].tolist()
    return BathSummary(
        bath.reorganization_energy, ModesSummary(bath.modes, captured, ends, modes.faithful_time)
    )
