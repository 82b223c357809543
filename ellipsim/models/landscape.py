"""Finding where a density lives, with no hint of its scale or of how many wells it has."""

import numpy as np

from ellipsim.algebra import Array
from ellipsim.errors import SettingError
from ellipsim.models.grid import LogDensity, mesh

DEPTH = 45.0
"""In kT. What lies this far above the lowest point has no weight."""

_FARTHEST = 1e9


class NoEquilibrium(SettingError):
    """A density that cannot be normalized."""


def unconfined(name: str) -> NoEquilibrium:
    return NoEquilibrium(
        f"model: the potential has no thermal equilibrium: it does not keep rising along {name}. "
        "Add a term that confines that coordinate on both surfaces"
    )


def climb(log_density: LogDensity, x: Array, free: list[int]) -> tuple[Array, Array]:
    """Move the points uphill by a pattern search in the free coordinates; return x and values."""
    x, value = x.copy(), log_density(x)
    steps = 0.1 * abs(x) + 1e-3
    for _ in range(120):
        start = x.copy()
        for k in [*free, None]:
            trial = x + 3 * (x - start) if k is None else x.copy()  # last, along the valley
            if k is not None:
                trial[k] += steps[k]
            new = log_density(trial)
            better = new > value
            x[:, better], value[better] = trial[:, better], new[better]
            if k is not None:
                steps[k] *= np.where(better, 2.5, -0.5)
        if abs(x).max() > _FARTHEST**2:
            break
    return x, value


def find_wells(log_density: LogDensity, names: tuple[str, ...]) -> tuple[Array, Array]:
    """Return the ends of many searches that matter, with their values, best first."""
    rng, count = np.random.default_rng(0), 768
    starts = rng.standard_normal((len(names), count)) * np.geomspace(1e-3, 1e3, count)
    starts[:, ::3] = abs(starts[:, ::3])  # bond lengths are often defined only there
    x, value = climb(log_density, starts, list(range(len(names))))
    if not np.isfinite(value).any() and value.max() < 0:
        raise SettingError("model: the potential is not a finite real number anywhere it was tried")
    order = np.argsort(-value)
    order = order[value[order] >= value.max() - DEPTH]
    if abs(x[:, order]).max() > _FARTHEST or value.max() > 1e12:
        raise unconfined(names[abs(x[:, order]).max(axis=1).argmax()])
    return x[:, order], value[order]


def widths(log_density: LogDensity, x: Array, names: tuple[str, ...]) -> Array:
    """Return how far each point can move along each coordinate before it loses half a kT."""
    value, found = log_density(x), np.empty_like(x)
    for k, name in enumerate(names):
        low, high = np.full(x.shape[1], -25.0), np.full(x.shape[1], np.log(_FARTHEST))
        for _ in range(12):
            middle = (low + high) / 2
            shift = np.exp(middle) * np.eye(len(x))[:, k, None]
            near = np.maximum(log_density(x + shift), log_density(x - shift)) > value - 0.5
            low, high = np.where(near, middle, low), np.where(near, high, middle)
        if high.max() == np.log(_FARTHEST):
            raise unconfined(name)
        found[k] = np.exp(high)
    return found


def survey(log_density: LogDensity, names: tuple[str, ...]) -> tuple[Array, Array]:
    """Return a box [coordinate, (low, high)] that holds a density, and its finest scales."""
    wells, values = find_wells(log_density, names)
    scales = widths(log_density, wells, names)
    box = np.transpose([(wells - scales).min(axis=1), (wells + scales).max(axis=1)])
    while True:
        grown = box.copy()
        for k, side in np.ndindex(box.shape):
            face = [np.linspace(low, high, 4001) for low, high in box]
            face[k] = box[k, [side]]
            if log_density(mesh(face)).max() > values[0] - DEPTH:
                grown[k, side] += (2 * side - 1) * 0.1 * (box[k, 1] - box[k, 0])
        if (grown == box).all():
            return box, scales[:, values > values[0] - DEPTH / 2].min(axis=1)
        box = grown
        if (excess := np.ptp(box, axis=1) / scales.max(axis=1)).max() > 1e5:
            raise unconfined(names[excess.argmax()])


def axes_for(box: Array, scales: Array, names: tuple[str, ...]) -> list[Array]:
    """Return a grid over a box that resolves the given scales."""
    fewest, most = (4001, 400_001) if len(box) == 1 else (301, 1201)
    spans = np.ptp(box, axis=1) / scales
    if 1.5 * spans.max() > most:
        raise SettingError(
            f"model: along {names[spans.argmax()]} the wells are too narrow for their distance to "
            "be sampled on a grid. Use coordinates that run along and across the wells"
        )
    counts = np.clip(6 * spans, fewest, most).astype(int)
    return [np.linspace(low, high, count) for (low, high), count in zip(box, counts, strict=True)]
