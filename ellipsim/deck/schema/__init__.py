"""Every table and key of a deck. The deck reference in the manual is generated from this."""

from dataclasses import dataclass

from ellipsim.deck.schema.baths import (
    MOST_BATHS,
    MOST_MODES,
    BathTable,
    BrownianBath,
    DebyeBath,
    DiscreteBath,
    OhmicBath,
    TabulatedBath,
)
from ellipsim.deck.schema.methods import (
    Ehrenfest,
    GlobalEllipsoid,
    GoldenRule,
    Heom,
    LocalEllipsoid,
    Mash,
    OptimizedSphere,
    SpinLsc,
)
from ellipsim.deck.schema.models import (
    LONGEST_EXPRESSION,
    MOST_COORDINATES,
    CustomModel,
    OwnModel,
    PythonModel,
    SpinBosonModel,
    ThermalModel,
    Units,
)
from ellipsim.deck.schema.table import Table
from ellipsim.deck.schema.tasks import (
    MOST_TIMES,
    CorrelationTask,
    CurveTask,
    RateTask,
    RelaxationTask,
    Run,
    TaskTable,
)

KINDS: dict[str, dict[str, type[Table]]] = {
    "model": {"spin-boson": SpinBosonModel, "custom": CustomModel, "python": PythonModel},
    "bath": {
        "debye": DebyeBath,
        "brownian": BrownianBath,
        "ohmic": OhmicBath,
        "tabulated": TabulatedBath,
    },
    "method": {
        "spin-lsc": SpinLsc,
        "optimized-sphere": OptimizedSphere,
        "global-ellipsoid": GlobalEllipsoid,
        "local-ellipsoid": LocalEllipsoid,
        "ehrenfest": Ehrenfest,
        "mash": Mash,
        "heom": Heom,
        "golden-rule": GoldenRule,
    },
    "task": {"correlation": CorrelationTask, "rate": RateTask, "relaxation": RelaxationTask},
}


def kind_of(table: Table) -> str:
    """Return the word that chooses this table."""
    return next(k for kinds in KINDS.values() for k, cls in kinds.items() if type(table) is cls)


@dataclass(frozen=True)
class Settings:
    """The checked tables of one calculation."""

    title: str
    model: ThermalModel
    baths: tuple[BathTable, ...]
    method: Table
    task: TaskTable
    run: Run
    physical: bool
    """Whether the deck has units. Then ħ = 1 still, with times in fs and energies in rad/fs."""
