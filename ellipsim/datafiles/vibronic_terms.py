"""A vibronic coupling model as a file or a deck gives it, whatever the format."""

from collections import defaultdict
from dataclasses import dataclass, field

from ellipsim.datafiles.hamiltonian import MOST_SITES

MOST_MODES = 3000
LARGEST_MODEL = 64 * 2**20

Term = tuple[int, int, tuple[int, ...]]
"""A row, a column at or before it, and none, one or two modes. All count from 0."""


class LineError(ValueError):
    """What is wrong with one line of a file."""

    def __init__(self, number: int, text: str) -> None:
        super().__init__(f"line {number}: {text}")


@dataclass
class VibronicTerms:
    """Ĥ = Σ ω (p² + q²)/2 + Σ value × the product of a term's modes, in dimensionless q."""

    labels: list[str]
    """Of the states. The components of a multiplet are written as T1(-1)."""
    frequencies: dict[int, float] = field(default_factory=dict)
    names: dict[int, str] = field(default_factory=dict)
    """Of the modes, if they have any."""
    values: dict[Term, complex] = field(default_factory=lambda: defaultdict(complex))
    """Of the lower triangle. The upper one is its conjugate."""
    left_out: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add(self, n: int, m: int, modes: tuple[int, ...], value: complex) -> None:
        """Add a value at [n, m], and its conjugate at [m, n] if that is another place."""
        if value:
            self.values[max(n, m), min(n, m), tuple(sorted(modes))] += (
                value if n >= m else value.conjugate()
            )


def check_states(count: int) -> None:
    if not 2 <= count <= MOST_SITES:
        raise ValueError(f"has {count} electronic states, and 2 to {MOST_SITES} are supported")
