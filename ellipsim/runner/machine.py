"""What this process may use of the machine."""

import contextlib
import os
import re
from pathlib import Path

_RANK_VARIABLES = {
    "OMPI_COMM_WORLD_SIZE": "mpiexec",
    "PMI_SIZE": "mpiexec",
    "SLURM_STEP_NUM_TASKS": "srun",
}


def _environment_count(name: str) -> int | None:
    found = re.match(r"[1-9]\d{0,8}", os.environ.get(name, ""))
    return int(found[0]) if found else None


def _control_group(name: str) -> list[list[str]]:
    """Return the words of a limit's file in this process's control group and those above it."""
    root, found = Path("/sys/fs/cgroup"), []
    with contextlib.suppress(OSError):
        own = Path(Path("/proc/self/cgroup").read_text().strip().rpartition(":")[2].lstrip("/"))
        for folder in (own, *own.parents):
            with contextlib.suppress(OSError):
                found.append((root / folder / name).read_text().split())
    return [words for words in found if words and words[0].isdecimal()]


def usable_cores() -> int:
    """Return the fewest cores that the affinity, Slurm and a container's quota allow."""
    affinity = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
    slurm = _environment_count("SLURM_CPUS_PER_TASK") or _environment_count("SLURM_CPUS_ON_NODE")
    quotas = [-(-int(quota) // int(period)) for quota, period in _control_group("cpu.max")]
    return min(filter(None, [os.cpu_count() or 1, affinity, slurm, *quotas]))


def usable_memory() -> float:
    """Return the bytes of memory that the machine, or the job's share of it, has."""
    limits = [float(words[0]) for words in _control_group("memory.max")]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    return min(limits, default=float("inf"))


def launched_ranks() -> tuple[int, str]:
    """Return how many copies of this process a parallel launcher started, and the launcher."""
    for variable, launcher in _RANK_VARIABLES.items():
        if ranks := _environment_count(variable):
            return ranks, launcher
    return 1, ""
