"""The exact values that are stored with every result, so that reading it needs no model."""

from typing import Any

import numpy as np

from ellipsim.exact.averages import exact_averages, exact_populations
from ellipsim.exact.rates import golden_rule, marcus
from ellipsim.models.base import Model
from ellipsim.models.baths import Bath
from ellipsim.models.spin_boson import SpinBoson


def static_references(model: Model) -> dict[str, Any]:
    """Return the quantum-classical K_ij(0), and what an analysis must know of the model."""
    scales = model.scales(1.0)
    known: dict[str, Any] = {"strongest_field": scales.field, "slow_time": scales.slow_time}
    if not model.has_quadrature:
        return known | {"initial": None}
    grid = model.grid()
    coupling = grid.field.stacked()[:2]
    known |= {
        "initial": exact_averages(grid).initial.tolist(),
        "populations": exact_populations(grid),
        "unmixed_populations": exact_populations(grid, mixed=False),
        "coupling": None if np.ptp(coupling, axis=1).any() else coupling[:, 0].tolist(),
    }
    if isinstance(model, SpinBoson) and model.baths:
        known |= {"marcus": marcus(model), "golden_rule": golden_rule(model)}
        known["baths"] = [_describe(bath) for bath in model.baths]
    return known


def _describe(bath: Bath) -> dict[str, Any]:
    """Return a bath's Λ, and what its modes make of it."""
    known: dict[str, Any] = {"reorganization_energy": bath.reorganization_energy, "modes": None}
    if bath.modes:
        modes = bath.discretized(bath.modes)
        known["modes"] = {
            "count": bath.modes,
            "reorganization_energy": float(2 * modes.compliances.sum()),
            "frequencies": modes.frequencies[[0, -1]].tolist(),
            "faithful_time": modes.faithful_time,
        }
    return known
