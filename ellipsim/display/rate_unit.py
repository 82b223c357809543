"""The unit in which rates are shown."""

import re
import statistics
from collections.abc import Iterable
from dataclasses import dataclass

from ellipsim.errors import InputError
from ellipsim.schema.config import Config

_FEMTOSECONDS = {"fs": 1.0, "ps": 1e3, "ns": 1e6, "µs": 1e9, "ms": 1e12, "s": 1e15}

_LEAST_SHOWN = 0.1
"""A smaller rate per ps is shown per ns, and a smaller one per ns is shown per second."""


@dataclass(frozen=True)
class RateUnit:
    """A ``name``, which reduced units lack, and the factor from a file's rates to it."""

    name: str
    factor: float = 1.0
    is_free: bool = False
    """Whether text and figures may take another, as the user has asked for none."""

    @classmethod
    def of(cls, config: Config, wanted: str | None = None) -> "RateUnit":
        """Return the unit that was asked for, as "1/s" or "ps^-1", or else the result's own."""
        if wanted is None:
            return cls("1/fs", is_free=True) if config.physical else cls("")
        time = re.sub(r"^1?/|\^?[-−⁻][1¹]$", "", wanted.replace(" ", "").lower())
        time = re.sub("^[uμ]", "µ", time)
        if time not in _FEMTOSECONDS or time == wanted.strip().lower():
            allowed = ", ".join(f"1/{name}" for name in _FEMTOSECONDS)
            raise InputError(f"--rate-unit {wanted[:40]}: is unknown. Allowed: {allowed}")
        if not config.physical:
            raise InputError(
                "--rate-unit is for a deck with physical units. This one has bare numbers, so "
                "leave it out"
            )
        return cls(f"1/{time}", _FEMTOSECONDS[time])

    def suiting(self, rates: Iterable[float | None]) -> "RateUnit":
        """Return the unit for text and figures, given some of the file's rates."""
        if not (self.is_free and (known := [rate for rate in rates if rate and rate > 0])):
            return self
        typical = statistics.median_high(known)
        time = next((t for t in ("ps", "ns") if typical * _FEMTOSECONDS[t] >= _LEAST_SHOWN), "s")
        return RateUnit(f"1/{time}", _FEMTOSECONDS[time])

    @property
    def bracketed(self) -> str:
        """Return what follows the title of a column or an axis."""
        return f" ({self.name})" if self.name else ""

    @property
    def suffix(self) -> str:
        """Return what follows a rate in prose."""
        return self.name.replace("1/", " per ")
