"""What every method declares, so that the rest of the program needs no list of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from ellipsim.algebra import Array, Vector
from ellipsim.exact.references import References
from ellipsim.exact.solution import Solution
from ellipsim.models.base import Model


@dataclass(frozen=True)
class Request:
    """What a deck's task asks of a method."""

    task: str
    times: Array
    """Empty for a rate."""
    bloch: Vector | None = None
    """The electronic state (1 + bloch·σ̂)/2 from which a relaxation starts."""
    amplitudes: Array | None = None
    """The same for an exciton."""


class Method(ABC):
    """A choice for a deck's [method]. A subclass that sets ``kind`` is in the catalogue."""

    kind: ClassVar[str]
    """Its word in a deck."""
    label: ClassVar[str]
    colour: ClassVar[str]
    """Its name and its colour in figures."""
    tasks: ClassVar[frozenset[str]]
    limitation: ClassVar[str] = ""
    """Why it lacks the other tasks, as a phrase that follows its ``kind``."""
    rate_estimators: ClassVar[tuple[str, ...]] = ()
    """Those that it offers in the rate task."""
    needs_momenta: ClassVar[bool] = False
    """Whether every nuclear coordinate must have a velocity, which a Debye continuum lacks."""
    freezes_baths: ClassVar[bool] = False
    """Whether it can hold a ``classical`` bath still during a transition."""

    @classmethod
    @abstractmethod
    def for_model(cls, model: Model, request: Request, **keys: Any) -> Self:
        """Return the method with the ``keys`` of its table, or raise SettingError."""


class Solver(Method):
    """A method without trajectories. It is solved in one piece, and has no noise."""

    backend: ClassVar[str]
    """The library that does its arithmetic."""
    model: Any

    @abstractmethod
    def solve(self, progress: Callable[[float], None]) -> Solution:
        """Return the result. ``progress`` takes the fraction done, often, and may raise."""

    @abstractmethod
    def references(self) -> References:
        """Return what is known without solving, to be stored beside the result."""

    @property
    @abstractmethod
    def seconds(self) -> float:
        """Return an estimate of the processor time."""

    @property
    @abstractmethod
    def memory(self) -> float:
        """Return a generous estimate of the bytes that it needs."""

    @property
    def chosen_keys(self) -> dict[str, Any]:
        """Return the values that it chose for keys that the deck left out."""
        return {}
