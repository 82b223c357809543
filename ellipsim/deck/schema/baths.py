"""The kinds of [bath]."""

from typing import Annotated

from ellipsim.deck.fields import (
    SMALLEST,
    Count,
    Energy,
    Frequency,
    Number,
    Time,
    unit_of,
)
from ellipsim.deck.schema.table import Table, key, positive

MOST_MODES = 10_000
MOST_BATHS = 32


class BathTable(Table):
    reorganization_energy: Energy | None = key("Marcus's reorganization energy Λ", None, ge=0)
    modes: Count | None = key(
        "number of discrete modes; leave out for the exact continuum", None, ge=1, le=MOST_MODES
    )


class DebyeBath(BathTable):
    """J(ω) = η ω ωc / (ω² + ωc²), with Λ = 2η."""

    alternatives = (("eta", "reorganization_energy"), ("omega_c", "relaxation_time"))

    eta: Energy | None = key("coupling strength η", None, ge=0)
    omega_c: Frequency | None = positive("cutoff frequency ωc", None)
    relaxation_time: Time | None = key(
        "1/ωc, a solvent's longitudinal relaxation time", None, ge=SMALLEST, exclude=True
    )

    @property
    def cutoff(self) -> float:
        return self.omega_c or 1 / (self.relaxation_time or 0)


class BrownianBath(BathTable):
    """J(ω) = (Λ/2) γ Ω² ω / ((ω² − Ω²)² + γ²ω²)."""

    reorganization_energy: Energy = key("Marcus's reorganization energy Λ", ge=0)
    omega: Frequency = positive("frequency Ω of the oscillator")
    gamma: Frequency = positive("its friction γ")


class DiscreteBath(BathTable):
    modes: Count = key("number of discrete modes", 200, ge=1, le=MOST_MODES)


class OhmicBath(DiscreteBath):
    """J(ω) = (π/2) ξ ωc (ω/ωc)^s exp(−ω/ωc), with Λ = 2 ξ ωc Γ(s)."""

    alternatives = (("xi", "reorganization_energy"),)

    xi: Number | None = key("Kondo parameter ξ", None, ge=0)
    omega_c: Frequency = positive("cutoff frequency ωc")
    exponent: Number = key("the power s", 1.0, ge=0.1, le=20)


class TabulatedBath(DiscreteBath):
    """J(ω) from a file. J/ω is linear between rows, and J is 0 above the last."""

    reorganization_energy: Energy | None = key("if given, J is scaled to this Λ", None, ge=0)
    file: str = key("table of ω and J(ω), relative to the deck")
    unit: Annotated[str, unit_of("energy")] | None = key(
        'unit of both columns in a deck with units, as "cm^-1"', None
    )
