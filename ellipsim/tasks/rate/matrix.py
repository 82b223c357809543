"""Förster's rates between the sites of an exciton, as JSON and as a table."""

from dataclasses import dataclass

from ellipsim.algebra import Array
from ellipsim.analysis.findings import Finding, Row
from ellipsim.display.rate_unit import RateUnit
from ellipsim.display.text import BLANK, Block, Listing

_MOST_SHOWN = 12


@dataclass(frozen=True)
class RateMatrix(Finding):
    rates: Array
    """[from, to]"""
    unit: RateUnit

    def json(self) -> Row:
        return {"rate_matrix": self.rates}

    def page(self) -> list[Block]:
        if (size := len(self.rates)) > _MOST_SHOWN:
            return ["The rates between all sites are in the dataset rate_matrix, and in --json."]
        unit = self.unit.suiting([self.rates.max()])
        rows = [
            [n + 1, *(f"{unit.factor * k:.3g}" if k else BLANK for k in row)]
            for n, row in enumerate(self.rates)
        ]
        header = ["from", *(f"to {m + 1}" for m in range(size))]
        return [
            f"\nFörster's rates between the sites{unit.bracketed}:\n",
            Listing(header, rows),
        ]
