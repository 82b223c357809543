"""Every table and key of a deck. The deck reference in the manual is generated from this."""

from dataclasses import dataclass, field
from typing import Any

from ellipsim.schema.baths import (
    MOST_BATHS,
    MOST_MODES,
    MOST_MODES_OF_SITES,
    BathTable,
    BrownianBath,
    DataBath,
    DebyeBath,
    DiscreteBath,
    GapBath,
    GapCorrelationBath,
    GapTrajectoryBath,
    NormalModesBath,
    OhmicBath,
    TabulatedBath,
)
from ellipsim.schema.methods import (
    Ehrenfest,
    GlobalEllipsoid,
    GoldenRule,
    Heom,
    LocalEllipsoid,
    Mash,
    MultistateMash,
    OptimizedSphere,
    SpinLsc,
)
from ellipsim.schema.models import (
    LONGEST_EXPRESSION,
    MOST_COORDINATES,
    CustomModel,
    ExcitonModel,
    OwnModel,
    PythonModel,
    SpinBosonModel,
    ThermalModel,
    Units,
)
from ellipsim.schema.table import Table
from ellipsim.schema.tasks import (
    MOST_TIMES,
    CorrelationTask,
    CurveTask,
    RateTask,
    RelaxationTask,
    Run,
    TaskTable,
)

KINDS: dict[str, dict[str, type[Table]]] = {
    "model": {
        "spin-boson": SpinBosonModel,
        "custom": CustomModel,
        "python": PythonModel,
        "exciton": ExcitonModel,
    },
    "bath": {
        "debye": DebyeBath,
        "brownian": BrownianBath,
        "ohmic": OhmicBath,
        "tabulated": TabulatedBath,
        "normal-modes": NormalModesBath,
        "gap-trajectory": GapTrajectoryBath,
        "gap-correlation": GapCorrelationBath,
    },
    "method": {
        "spin-lsc": SpinLsc,
        "optimized-sphere": OptimizedSphere,
        "global-ellipsoid": GlobalEllipsoid,
        "local-ellipsoid": LocalEllipsoid,
        "ehrenfest": Ehrenfest,
        "mash": Mash,
        "multistate-mash": MultistateMash,
        "heom": Heom,
        "golden-rule": GoldenRule,
    },
    "task": {"correlation": CorrelationTask, "rate": RateTask, "relaxation": RelaxationTask},
}


def bath_name(index: int, count: int) -> str:
    """Return what messages call one of a deck's baths."""
    return f"bath.{index}" if count > 1 else "bath"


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
    typed_units: dict[str, str] = field(default_factory=dict)
    """By dotted key."""
    warnings: tuple[str, ...] = ()

    def recorded(self, system: dict[str, Any]) -> dict[str, Any]:
        """Return the tables of a result, given those of its model and baths."""
        return {
            "title": self.title,
            "units": "fs" if self.physical else "reduced",
            **system,
            "method": recorded(self.method),
            "task": recorded(self.task),
        }


def recorded(table: Table) -> dict[str, Any]:
    """Return a table's kind and keys."""
    return {"kind": kind_of(table), **table.model_dump()}
