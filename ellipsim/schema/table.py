"""What every table of a deck has."""

from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict, Field

from ellipsim.schema.fields import (
    SMALLEST,
)


def key(description: str, default: Any = ..., **bounds: Any) -> Any:
    """Declare a key."""
    return Field(default, description=description, **bounds)


def positive(description: str, default: Any = ...) -> Any:
    """Declare a key whose value is above zero."""
    return key(description, default, ge=SMALLEST)


class Table(BaseModel):
    """A table of a deck."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    alternatives: ClassVar[tuple[tuple[str, str], ...]] = ()
    """Pairs of keys that say the same thing. One must be given, unless the first has a default."""

    def conflicts(self) -> list[str]:
        """Return the problems between its own keys, each as "key: what to do"."""
        return []
