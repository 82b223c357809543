"""Multi-state MASH (Runeson and Manolopoulos, 2023). Its dynamics is in ``excitons``."""

from typing import Any, Self

from ellipsim.methods.base import Method, Request
from ellipsim.models.base import Model


class MultistateMash(Method):
    """The nuclei move on the adiabatic state that has the largest amplitude."""

    kind, label, colour = "multistate-mash", "multi-state MASH", "#0072B2"
    tasks = frozenset({"relaxation"})
    limitation = "has no thermal correlation functions"
    needs_momenta = True

    @classmethod
    def for_model(cls, model: Model, request: Request, **keys: Any) -> Self:
        return cls()
