"""A model with any diabatic surfaces, in any number of coordinates with optional friction."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ellipsim.algebra import TINY, Array, Real, Vector
from ellipsim.exact.two_level import log_cosh, mean_spin, populations
from ellipsim.models.base import LogWeight, Model, Sampler, Scales, Seam
from ellipsim.models.grid import GridSampler, LogDensity, mesh
from ellipsim.models.landscape import axes_for, climb, find_wells, survey
from ellipsim.models.motion import Particle
from ellipsim.models.profile import Profile, normalized_profile
from ellipsim.models.surfaces import Surfaces
from ellipsim.models.tempering import TemperedSampler

_STEEPEST = 1e8
"""The ζ beyond which ln(weight)/ζ is taken as constant, since the weight itself would cancel."""


class Potential(Model):
    """``energy_unit`` converts the surfaces' energies to those of the engine."""

    def __init__(
        self,
        beta: float,
        surfaces: Surfaces,
        names: Sequence[str],
        masses: Sequence[float],
        friction: Sequence[float],
        energy_unit: float = 1.0,
    ) -> None:
        self.beta, self.surfaces, self.energy_unit = beta, surfaces, energy_unit
        self.names, self.traceable, self.friction = tuple(names), surfaces.traceable, friction
        self.has_quadrature = len(names) <= 2
        self.motions = tuple(
            Particle(beta, k, 1.0, 1 / mass, gamma)
            for k, (mass, gamma) in enumerate(zip(masses, friction, strict=True))
        )
        self._surveys: dict[float, tuple[Array, Array]] = {}

    def _split(self, v1: Real, v2: Real, real: Real, imaginary: Real) -> tuple[Real, Vector]:
        """Return V0 and H, or from derivatives of the surfaces their derivatives."""
        unit, half = self.energy_unit, self.energy_unit / 2
        return half * (v1 + v2), Vector(unit * real, unit * imaginary, half * (v1 - v2))

    def field(self, x: Sequence[Real] | Array) -> Vector:
        return self._split(*self.surfaces.values(x))[1]

    def potential(self, x: Sequence[Real] | Array) -> Real:
        return self._split(*self.surfaces.values(x))[0]

    def slopes(self, x: Sequence[Real] | Array) -> list[tuple[Real, Vector]]:
        rows, size = self.surfaces.gradients(x), len(self.names)
        return [self._split(*rows[k::size]) for k in range(size)]

    def explicit_energy(self, x: Array, motion: Array) -> Real:
        masses = np.array([1 / m.inverse_mass for m in self.motions])
        return self.potential(x) + 0.5 * masses @ motion[1::2] ** 2

    def log_density(self, log_weight: LogWeight) -> LogDensity:
        return _Density(self, log_weight)

    def _thermal_weight(self, field: Vector) -> Real:
        return log_cosh(self.beta * field.norm())

    @cached_property
    def thermal_density(self) -> LogDensity:
        """Return the quantum-classical density."""
        return self.log_density(self._thermal_weight)

    @cached_property
    def _thermal_sampler(self) -> Sampler:
        return sampler_for(self.thermal_density, self.names)

    @cached_property
    def typical(self) -> Array:
        """Return a fixed sample of thermal positions."""
        return self._thermal_sampler.draw(np.random.default_rng(0), 4096)

    def axes(self, reach: float) -> list[Array]:
        for r in {1.0, (1 + reach) / 2, reach} - set(self._surveys):
            density = self.log_density(lambda field, r=r: log_cosh(r * self.beta * field.norm()))  # type: ignore[misc]
            self._surveys[r] = survey(density, self.names)
        boxes, scales = map(
            np.array, zip(*(self._surveys[r] for r in (1.0, (1 + reach) / 2, reach)), strict=True)
        )
        box = np.transpose([boxes[..., 0].min(axis=0), boxes[..., 1].max(axis=0)])
        return axes_for(box, scales.min(axis=0), self.names)

    def sampler(self, log_density: LogDensity, reach: float) -> Sampler:
        same = isinstance(log_density, _Density) and np.array_equal(
            log_density(self.typical), self.thermal_density(self.typical)
        )
        return self._thermal_sampler if same else sampler_for(log_density, self.names)

    def surface_sampler(self, log_density: LogDensity, coordinate: int, value: float) -> Sampler:
        if len(self.names) == 1:
            return super().surface_sampler(log_density, coordinate, value)
        return _OnSurface(log_density, self.names, coordinate, value)

    def scales(self, reach: float) -> Scales:
        x, beta = self.typical, self.beta
        field, speeds = self.field(x), [self.speed(k) for k in range(len(x))]
        forces = self.forces(x, mean_spin(beta, field))
        # In equilibrium β⟨force²⟩ is the mean curvature; its tail shows the steep walls.
        kicks = beta * abs(np.array(np.broadcast_arrays(*forces))) * np.c_[speeds]
        mean_frequencies = np.sqrt(np.mean(kicks**2, axis=1))
        sweep = sum(
            (beta * v * slope.norm()) ** 2
            for v, (_, slope) in zip(speeds, self.slopes(x), strict=True)
        )
        rates = [
            np.quantile(kicks, 0.995, axis=1).max() / 2,
            np.sqrt(np.median(sweep)),
            max(self.friction),
        ]
        slow = np.maximum(1 / mean_frequencies, np.array(self.friction) / mean_frequencies**2)
        return Scales(float(np.quantile(field.norm(), 0.999)), float(max(rates)), float(slow.max()))

    @cached_property
    def bounds(self) -> Array:
        low, high = self.typical.min(axis=1), self.typical.max(axis=1)
        return np.array([low - 300 * (high - low), high + 300 * (high - low)])

    def _ridge(self, log_density: LogDensity, coordinate: int, y: Array) -> tuple[Array, Array]:
        """Return the most probable position at each value of a coordinate, and its value."""
        wells = find_wells(log_density, self.names)[0]
        starts = wells[:, np.linspace(0, wells.shape[1] - 1, 8).astype(int)]
        x = np.repeat(starts[:, None], len(y), axis=1)
        x[coordinate] = y[:, None]
        others = [k for k in range(len(x)) if k != coordinate]
        x, value = climb(log_density, x.reshape(len(x), -1), others)
        best = value.reshape(len(y), -1).argmax(axis=1) + starts.shape[1] * np.arange(len(y))
        return x[:, best], value[best]

    def profile(self, log_weight: LogWeight, reach: float, coordinate: int) -> Profile:
        density = self.log_density(log_weight)
        if not self.has_quadrature:
            return self._rough_profile(density, coordinate)
        axes = axes_for(*survey(density, self.names), self.names)
        y = np.linspace(axes[coordinate][0], axes[coordinate][-1], 4 * len(axes[coordinate]) + 2001)
        pieces = []
        for part in np.array_split(y, 32):
            axes[coordinate] = part
            x = mesh(axes)
            with np.errstate(all="ignore"):
                local = np.broadcast_arrays(density(x), *populations(self.beta, self.field(x)))
            shaped = np.reshape(local, (3, *map(len, axes))).swapaxes(1, coordinate + 1)
            values, *shares = shaped.reshape(3, len(part), -1)
            values = np.maximum(values, -1e100)
            weights = np.exp(values - values.max(axis=1, keepdims=True))
            total = weights.sum(axis=1)
            means = [(weights * np.nan_to_num(share)).sum(axis=1) / total for share in shares]
            pieces.append([values.max(axis=1) + np.log(total), *means])
        return normalized_profile(y, *np.concatenate(pieces, axis=1))

    def _rough_profile(self, density: LogDensity, coordinate: int) -> Profile:
        """Return the profile along the ridge, which leaves out the entropy of other coordinates."""
        ends = [*find_wells(density, self.names)[0][coordinate], *self.typical[coordinate]]
        margin = 0.3 * np.ptp(ends)
        coarse = np.linspace(min(ends) - margin, max(ends) + margin, 401)
        x, value = self._ridge(density, coordinate, coarse)
        y = np.linspace(coarse[0], coarse[-1], 4001)
        with np.errstate(all="ignore"):
            columns = np.broadcast_arrays(
                np.maximum(value, -1e100), *populations(self.beta, self.field(x))
            )
        return normalized_profile(y, *(np.interp(y, coarse, np.nan_to_num(c)) for c in columns))

    def seam(self, coordinate: int, profile: Profile) -> Seam:
        """Return where between the wells the states are equally likely, or the barrier's top."""
        barrier = profile.barrier()
        low, _, high = barrier or profile.y[[0, 0, -1]]
        imbalance = np.where((profile.y >= low) & (profile.y <= high), abs(profile.donor - 0.5), 1)
        position = profile.y[imbalance.argmin()]
        if barrier and not imbalance.min() < 0.1 < imbalance[imbalance < 1].max():
            position = barrier[1]
        position = round(position, 3 - int(np.floor(np.log10(high - low))))
        x, _ = self._ridge(self.thermal_density, coordinate, np.array([position]))
        field, slope = self.field(x).stacked().ravel(), self.slopes(x)[coordinate][1]
        steepness = float(abs(np.ravel(slope.z)[0])) + TINY
        mixing = np.hypot(1 / self.beta, np.hypot(*field[:2])) / steepness
        return Seam(float(position) + 0.0, float(min(mixing, (high - low) / 6)))


class _Density:
    """exp(−βV0) times a weight, in a form that holds where one surface is very high."""

    def __init__(self, model: Potential, log_weight: LogWeight) -> None:
        self._model, self._log_weight = model, log_weight

    def __call__(self, x: Array) -> Array:
        model = self._model
        with np.errstate(all="ignore"):
            v1, v2, *coupling = model.surfaces.values(x)
            field = model._split(v1, v2, *coupling)[1]
            size = field.norm()
            repulsion = (field.x**2 + field.y**2) / (size + abs(field.z))
            lower = model.energy_unit * np.minimum(v1, v2) - repulsion
            shrink = np.minimum(1, _STEEPEST / (model.beta * size))
            excess = self._log_weight(shrink * field) - model.beta * (shrink * field).norm()
            excess = np.where(abs(excess) > 1e-6 * _STEEPEST, excess / shrink, excess)
            value = np.broadcast_to(excess - model.beta * lower, x.shape[1:])
        return np.where(np.isnan(value), -np.inf, value)


def sampler_for(log_density: LogDensity, names: tuple[str, ...]) -> Sampler:
    """Return an exact sampler in one or two coordinates, and a tempered one in more."""
    if len(names) > 2:
        return TemperedSampler(log_density, names)
    return GridSampler(log_density, axes_for(*survey(log_density, names), names))


class _OnSurface:
    """Samples a density with one coordinate held fixed."""

    def __init__(
        self, log_density: LogDensity, names: tuple[str, ...], coordinate: int, value: float
    ) -> None:
        self._log_density, self._coordinate, self._value = log_density, coordinate, value
        self._others = sampler_for(self._restricted, names[:coordinate] + names[coordinate + 1 :])

    def _restricted(self, others: Array) -> Array:
        return self._log_density(np.insert(others, self._coordinate, self._value, axis=0))

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return np.insert(self._others.draw(rng, count), self._coordinate, self._value, axis=0)
