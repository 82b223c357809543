"""What the files of format 1 hold in another way than today's."""

from typing import Any

from ellipsim.caller import option
from ellipsim.exact.solution import Solution, Truncation
from ellipsim.results.record import SolverRecord, TrajectoryRecord


def migrated_heom(old: TrajectoryRecord, common: dict[str, Any]) -> SolverRecord:
    """Read HEOM from format 1, which holds the value plus and minus its error as two samples."""
    plan = old.plans[old.seed]
    record = SolverRecord(shards=plan.shards, owner=plan.offset, **common)
    if old.started:
        pairs = {name: total[:2] for name, total in old.data.totals.items()}
        truncation = Truncation(*pairs.pop("hierarchy")[0].astype(int).tolist())
        record.solution = Solution(
            {name: (high + low) / 2 for name, (high, low) in pairs.items()},
            {name: (high - low) / 2 for name, (high, low) in pairs.items()},
            truncation,
        )
        settings = record.config.dotted
        rates = [v for key, v in settings.items() if key.endswith((".omega_c", ".gamma"))]
        if settings["model.beta"] * max(rates) > 4:
            record.warnings.append(
                "HEOM of version 1.0 could be far off with a bath as fast as 2πkT, and not show "
                f"it. Run the deck again with {option('overwrite', True)}"
            )
    return record
