"""The unit in which rates are shown."""

import re
from dataclasses import dataclass

from ellipsim.errors import InputError
from ellipsim.schema.config import Config

_FEMTOSECONDS = {"fs": 1.0, "ps": 1e3, "ns": 1e6, "µs": 1e9, "ms": 1e12, "s": 1e15}


@dataclass(frozen=True)
class RateUnit:
    """A ``name``, which reduced units lack, and the factor from a file's rates to it."""

    name: str
    factor: float = 1.0

    @classmethod
    def of(cls, config: Config, wanted: str | None = None) -> "RateUnit":
        """Return the unit that was asked for, as "1/s" or "ps^-1", or else the result's own."""
        if wanted is None:
            return cls("1/fs" if config.physical else "")
        time = re.sub(r"^1?/|\^?[-−⁻][1¹]$", "", wanted.replace(" ", "").lower())
        time = re.sub("^[uμ]", "µ", time)
        if time not in _FEMTOSECONDS or time == wanted.strip().lower():
            allowed = ", ".join(f"1/{name}" for name in _FEMTOSECONDS)
            raise InputError(f"--rate-unit {wanted[:40]}: is unknown. Allowed: {allowed}")
        if not config.physical:
            raise InputError("--rate-unit needs a deck with units, and this one has reduced ones")
        return cls(f"1/{time}", _FEMTOSECONDS[time])

    @property
    def bracketed(self) -> str:
        """Return what follows the title of a column or an axis."""
        return f" ({self.name})" if self.name else ""

    @property
    def suffix(self) -> str:
        """Return what follows a rate in prose."""
        return self.name.replace("1/", " per ")
