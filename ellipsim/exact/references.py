"""The exact values that are stored with every result, so that reading it needs no model."""

from typing import Any

from ellipsim.exact.averages import exact_averages
from ellipsim.models.base import Model


def static_references(model: Model) -> dict[str, Any]:
    """Return the quantum-classical K_ij(0), and what an analysis must know of the model."""
    grid, scales = model.grid(), model.scales(1.0)
    return {"initial": exact_averages(grid).initial.tolist(), "strongest_field": scales.field}
