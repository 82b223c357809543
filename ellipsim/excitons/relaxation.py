"""The density matrix of an exciton, after a start from a pure state and uncoupled baths."""

from dataclasses import dataclass, replace

import numpy as np

from ellipsim.algebra import Array
from ellipsim.engine.numpy_backend import aligned_zeros
from ellipsim.engine.site_baths import SiteBaths
from ellipsim.exact.heom.generator import packed
from ellipsim.exact.references import References
from ellipsim.exact.site_populations import exciton_references
from ellipsim.methods.multistate.mash import LANES, Mash
from ellipsim.methods.multistate.mean_field import Ehrenfest, Electrons, SpinLsc
from ellipsim.models.exciton import Exciton
from ellipsim.tasks.base import Batch, energy_sums, recurrence_warnings
from ellipsim.tasks.relaxation.task import wigner_heating

METHODS: dict[str, type[Electrons]] = {
    "ehrenfest": Ehrenfest,
    "spin-lsc": SpinLsc,
    "multistate-mash": Mash,
}

_STEPS_PER_REPORT = 16


@dataclass(frozen=True)
class ExcitonRelaxation:
    """Re ρ + Im ρ as sums [group, time, site, site], every ``stride`` steps, ``lags`` times."""

    model: Exciton
    method: type[Electrons]
    initial: Array
    wigner: bool
    dt: float
    stride: int
    lags: int
    backend: str

    def run(self, batch: Batch) -> dict[str, Array]:
        trajectories = ExcitonTrajectories(self, batch.rng, -(-batch.size // LANES) * LANES)
        size, weights = self.model.size, trajectories.weights[: batch.size]
        start, sums = (
            trajectories.energy(),
            np.empty((len(batch.counts), self.lags + 1, size, size)),
        )
        for lag in range(self.lags + 1):
            for done in range(0, self.stride * bool(lag), _STEPS_PER_REPORT):
                trajectories.advance(steps := min(_STEPS_PER_REPORT, self.stride - done))
                batch.on_steps(steps)
            c = trajectories.amplitudes()[:, : batch.size]
            sums[:, lag] = packed(batch.products(weights * c, c.conj())).reshape(-1, size, size)
        # The trace is known to be 1, so the weights' own noise is left out of it.
        alpha = self.method.alpha(size)
        sums *= alpha
        sums += np.multiply.outer(batch.counts - alpha * batch.sum(weights), np.eye(size) / size)[
            :, None
        ]
        if start is None or (end := trajectories.energy()) is None:
            return {"rho": sums}
        change = self.model.beta * (end - start)[: batch.size]
        return {"rho": sums, **energy_sums(change, batch)}

    def references(self) -> References:
        model, modes = self.model, self.model.modes
        heating = (
            wigner_heating(modes, model.beta, model.bandwidth) if self.wigner and modes else None
        )
        return replace(exciton_references(model), wigner_heating=heating)

    def warnings(self) -> list[str]:
        valid = min(nuclei.faithful_time for _, nuclei in self.model.groups)
        return recurrence_warnings(valid, self.steps * self.dt, self.model.notation)

    @property
    def steps(self) -> int:
        return self.lags * self.stride

    @property
    def widest_batch(self) -> int:
        """Return a power of two whose sites together are about as many lanes as stay in cache."""
        return int(np.clip(2 ** round(np.log2(8192 / self.model.size)), LANES, 2048))

    @property
    def floats_per_trajectory(self) -> int:
        size = self.model.size
        modes = sum(
            len(s) * (300 + 6 * len(n.modes.frequencies)) for s, n in self.model.groups if n.modes
        )
        return modes + 100 * size + 8 * size**2 * self.method.hops

    @property
    def floats_per_group(self) -> int:
        return (self.lags + 1) * self.model.size**2


class ExcitonTrajectories:
    """A batch. Inside, the sites are in the order of their groups, so that each is a block."""

    def __init__(self, task: ExcitonRelaxation, rng: np.random.Generator, width: int) -> None:
        model, method = task.model, task.method
        self._order = np.concatenate([sites for sites, _ in model.groups])
        self._y, self._velocity = (aligned_zeros(model.size, width) for _ in range(2))
        self._conserves = not any(nuclei.motions for _, nuclei in model.groups)
        self._baths: list[tuple[slice, SiteBaths]] = []
        inertia, first = np.zeros((2, model.size)), 0
        for sites, nuclei in model.groups:
            rows, first = slice(first, first + len(sites)), first + len(sites)
            if nuclei.baths:
                baths = SiteBaths(
                    nuclei,
                    self._y[rows],
                    self._velocity[rows],
                    rng,
                    dt=task.dt,
                    backend=task.backend,
                    wigner=task.wigner,
                    with_velocity=method.hops,
                )
                self._baths.append((rows, baths))
                inertia[:, rows] = [
                    [nuclei.inverse_mass(0)],
                    [method.hops and nuclei.stiffness / 2],
                ]
        c, self.weights = method.draw(task.initial, rng, width)
        ordered = model.centred[np.ix_(self._order, self._order)]
        self._electrons = method(ordered, c[self._order], self._y, inertia, task.dt, task.backend)

    def advance(self, steps: int) -> None:
        for _step in range(steps):
            for _, baths in self._baths:
                baths.drift()
            kicks = self._electrons.step(self._y, self._velocity)
            for rows, baths in self._baths:
                baths.kick(kicks[:, rows])

    def amplitudes(self) -> Array:
        """Return c[site, trajectory]."""
        return self._electrons.amplitudes()[np.argsort(self._order)]

    def energy(self) -> Array | None:
        """Return each trajectory's total energy, if the baths have no noise."""
        if not self._conserves:
            return None
        y, energies = np.zeros((2, *self._y.shape))
        for rows, baths in self._baths:
            y[rows].flat, energies[rows].flat = baths.at_end()
        return self._electrons.energy(y) + energies.sum(axis=0)
