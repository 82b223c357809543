"""The exact relaxation of an exciton."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ellipsim.algebra import Array
from ellipsim.exact.heom.generator import unpacked
from ellipsim.exact.heom.search import Search
from ellipsim.exact.heom.system import Environment, OpenSystem
from ellipsim.exact.heom.two_level import Relaxation
from ellipsim.exact.references import References
from ellipsim.exact.site_populations import exciton_references
from ellipsim.exact.solution import Solution
from ellipsim.methods.base import Request, Solver
from ellipsim.methods.solvers.heom import CURVE_TOLERANCE, check_lines, converge, refusing
from ellipsim.models.exciton import Exciton

TOLERANCE = 3e-3
"""By default, for more than two sites, as each site multiplies the cost of a further digit."""

_INSTEAD = "multistate-mash"


@dataclass(frozen=True)
class ExcitonHeom(Solver):
    """ρ(t) from a pure state. Without a bath there is no ``search``, and the motion is unitary."""

    model: Exciton
    initial: Array
    times: Array
    search: Search | None

    backend = "scipy"

    @classmethod
    def for_model(cls, model: Any, request: Request, **keys: Any) -> Self:
        initial, times, size = request.amplitudes, request.times, model.size
        assert initial is not None
        couplings = []
        for sites, nuclei in model.groups:
            check_lines(nuclei.baths, _INSTEAD)
            environment = Environment(tuple(nuclei.baths), model.beta, times[-1])
            couplings += [(np.diag(np.eye(size)[n]), environment) for n in sites if nuclei.baths]
        if not couplings:
            return cls(model, initial, times, None)
        elements = np.eye(size**2, dtype=np.int8).reshape(-1, size, size)
        search = Search(
            OpenSystem(model.centred, tuple(couplings)),
            Relaxation(np.outer(initial, initial.conj()), elements, times),
            keys["tolerance"] or (TOLERANCE if size > 2 else CURVE_TOLERANCE),
            (keys["depth"], keys["poles"]) if keys["depth"] else None,
            modesty=0.55 if len(couplings) > 2 else 1.0,
        )
        with refusing(_INSTEAD):
            _ = search.cost
        return cls(model, initial, times, search)

    @property
    def chosen_keys(self) -> dict[str, Any]:
        return {"tolerance": self.search.tolerance} if self.search and not self.search.fixed else {}

    @property
    def seconds(self) -> float:
        return self.search.cost.seconds if self.search else 0.01

    @property
    def memory(self) -> float:
        return self.search.cost.memory if self.search else 1e8

    def references(self) -> References:
        return exciton_references(self.model)

    def solve(self, progress: Callable[[float], None]) -> Solution:
        size, truncation = self.model.size, None
        if self.search:
            value, errors, truncation = converge(self.search, progress, _INSTEAD)
            value = value.reshape(-1, size, size)
            error = errors.max(axis=0).reshape(size, size)
        else:
            levels, states = np.linalg.eigh(self.model.hamiltonian)
            c = np.exp(-1j * np.outer(self.times, levels)) * (states.T @ self.initial) @ states.T
            rho = c[:, :, None] * c[:, None].conj()
            value, error = rho.real + rho.imag, np.full((size, size), 1e-12)
        bound = np.broadcast_to(np.maximum(error, error.T), value.shape)
        bounds = {name: unpacked(bound, name) for name in ("populations", "rho_real")}
        bounds["rho_imag"] = bound * (1 - np.eye(size))
        return Solution({name: unpacked(value, name) for name in bounds}, bounds, truncation)
