"""What a reader must know before using the numbers of a result."""

from ellipsim.analysis.curve_validity import curve_cautions
from ellipsim.results.record import Record, TrajectoryRecord
from ellipsim.results.statistics import GROUPS

LARGEST_QUIET_DRIFT = 0.25
"""The rms change of a trajectory's energy, in kT, above which the time step is suspect."""


def doubts(record: Record, share: bool = True) -> list[str]:
    """Return the warnings about a run, and the cautions about its curves."""
    return run_warnings(record, share) + curve_cautions(record)


def run_warnings(record: Record, share: bool = True) -> list[str]:
    """Return what the run warned of, and whether it is partial, small or drifting.

    Unless ``share`` is true, nothing is said of a shard's being only a part.
    """
    found = list(record.warnings)
    if share and record.shard is not None and record.shard_count > 1:
        part = f"{record.shard}/{record.shard_count}"
        found.append(f"this is only shard {part}; ellipsim merge joins them")
    if isinstance(record, TrajectoryRecord) and not record.complete:
        wanted = sum(p.size(k) for p in record.plans.values() for k in p.indices(record.shard))
        found.append(f"this result is partial: {record.trajectories:,} of {wanted:,} trajectories")
    elif not record.complete:
        found.append("this result is partial: it has not been solved yet")
    if (share or record.shard is None) and 0 < record.trajectories < GROUPS:
        found.append(f"error bars from fewer than {GROUPS} trajectories are themselves uncertain")
    if (drift := record.energy_drift()) and drift.rms > LARGEST_QUIET_DRIFT:
        found.append(f"the energy drifts by {drift.rms:.2g} kT (rms); use a smaller run.dt")
    return found
