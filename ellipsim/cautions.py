"""A reason to doubt a number, or for there being none, as data. No logic reads its prose."""

from collections.abc import Iterable
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Caution:
    code: str
    """A short fixed name, which JSON gives in ``caution_codes``."""
    cause: str
    remedy: str = ""
    is_fatal: bool = False
    """Whether the number has no meaning at all."""

    def __str__(self) -> str:
        return f"{self.cause}; {self.remedy}" if self.remedy else self.cause

    def about(self, subject: str) -> "Caution":
        """Return the same, led by the name of the curve that it is about."""
        return replace(self, cause=f"{subject}: {self.cause}")


def joined(cautions: Iterable[Caution]) -> str | None:
    """Return cautions as one text, or None if there are none. A shared remedy comes once."""
    causes: dict[str, list[str]] = {}
    for caution in cautions:
        causes.setdefault(caution.remedy, []).append(caution.cause)
    merged = (Caution("", ". Also, ".join(own), remedy) for remedy, own in causes.items())
    return ". Also, ".join(map(str, merged)) or None
