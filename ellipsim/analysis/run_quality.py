"""How far a calculation got and how well it converged, whatever its task."""

from dataclasses import dataclass

from ellipsim.analysis.findings import Finding, Row
from ellipsim.cautions import Caution, joined
from ellipsim.display.text import Block
from ellipsim.exact.solution import Truncation
from ellipsim.notation import counted
from ellipsim.results.record import EnergyChange, Record, TrajectoryRecord
from ellipsim.results.statistics import GROUPS

LARGEST_QUIET_DRIFT = 0.25
"""The rms change of a trajectory's energy, in kT, above which the time step is suspect."""

LARGEST_SAMPLE_ERROR = 0.01
"""Three times the loosest default tolerance of a solver's curve."""


def run_warnings(record: Record, share: bool = True) -> list[str]:
    """Return what the run warned of, and whether it is partial, small or drifting.

    Unless ``share`` is true, nothing is said of a shard's being only a part.
    """
    found, noun = list(record.warnings), record.config.sample_name
    if share and record.shard is not None and record.shard_count > 1:
        part = f"{record.shard}/{record.shard_count}"
        found.append(f"this is only shard {part}; ellipsim merge joins them")
    if isinstance(record, TrajectoryRecord) and not record.complete:
        wanted = sum(p.size(k) for p in record.plans.values() for k in p.indices(record.shard))
        found.append(f"this result is partial: {record.trajectories:,} of {wanted:,} {noun}")
    elif not record.complete:
        found.append("this result is partial: it has not been solved yet")
    if (share or record.shard is None) and 0 < record.trajectories < GROUPS:
        found.append(f"error bars from fewer than {GROUPS} {noun} are themselves uncertain")
    if (drift := record.energy_drift()) and drift.rms > LARGEST_QUIET_DRIFT:
        found.append(f"the energy drifts by {drift.rms:.2g} kT (rms); use a smaller run.dt")
    return found


@dataclass(frozen=True)
class EnergyConservation(Finding):
    change: EnergyChange

    def json(self) -> Row:
        return {"energy_drift": self.change}

    def page(self) -> list[Block]:
        return [f"Energy drift over a trajectory: {self.change.rms:.2g} kT (rms)."]

    def headlines(self) -> list[str]:
        return [f"energy drift = {self.change.rms:.2g} kT (rms)"]


@dataclass(frozen=True)
class HierarchySize(Finding):
    """The truncation at which HEOM stopped, and the largest error of its result."""

    truncation: Truncation
    change: float
    """For a rate it is relative."""

    def json(self) -> Row:
        return {"hierarchy": self.truncation._asdict() | {"change": self.change}}

    def page(self) -> list[Block]:
        return [f"{self.headlines()[0]}. The errors include that of the truncation."]

    def headlines(self) -> list[str]:
        counts = {"thermal pole": self.truncation.poles, "fitted term": self.truncation.terms}
        counts["vibrational level"] = self.truncation.levels
        parts = [counted(n, name) for name, n in counts.items() if n] or ["0 thermal poles"]
        return [", ".join([f"HEOM was truncated at depth {self.truncation.depth}", *parts])]


@dataclass(frozen=True)
class SampleError(Finding):
    """A solver's own error in each sample of disorder, which the samples' scatter cannot show."""

    error: float
    """In a population, or over the dipole's C(0)."""

    def json(self) -> Row:
        return {"sample_error": self.error}

    def page(self) -> list[Block]:
        return [f"The errors leave out that of solving each sample, which is {self.error:.1g}."]

    def cautions(self) -> list[Caution]:
        if self.error <= LARGEST_SAMPLE_ERROR:
            return []
        cause = f"each sample may be off by {self.error:.1g}, which the error bars leave out"
        return [Caution("rough-samples", cause, "use a smaller method.tolerance, and no depth")]


@dataclass(frozen=True)
class CurveCautions(Finding):
    """What casts doubt on the curves of a result."""

    found: list[Caution]

    def json(self) -> Row:
        return {"cautions": list(map(str, self.found))}

    def row(self) -> Row:
        return {"cautions": joined(self.found)}

    def cautions(self) -> list[Caution]:
        return self.found
