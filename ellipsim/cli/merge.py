"""``ellipsim merge``."""

from pathlib import Path

from ellipsim.cli.terminal import print_message, print_result
from ellipsim.deck.resolved import display_units
from ellipsim.errors import InputError
from ellipsim.results import file
from ellipsim.results.atomic import check_writable, make_folder, write_atomically
from ellipsim.results.merge import contains, gaps, merge


def merge_files(paths: list[Path], output: Path, overwrite: bool) -> None:
    """Merge results into a file, or the folders of a sweep's shards into a folder."""
    named = set(paths)
    files = [f for f in file.result_files(paths) if f in named or f.resolve() != output.resolve()]
    if not files:
        raise InputError(f"there is nothing to merge but {output} itself")
    is_sweep = any(path.is_dir() for path in paths) and _is_sweep(files)
    groups: dict[Path, list[Path]] = {}
    for path in files:
        groups.setdefault(output / path.name if is_sweep else output, []).append(path)
    for target, members in groups.items():
        if target.exists() and not (overwrite or _is_outdated(target, members)):
            raise InputError(
                f"{target} exists, and holds what this merge would lose. Choose another output, "
                "or use --overwrite"
            )
    if is_sweep:
        for members in groups.values():  # find every fault before writing anything
            merge(file.read_all(members), display_units)
        make_folder(output)
    for target, members in groups.items():
        check_writable(target)
        record = merge(file.read_all(members), display_units)
        write_atomically(target, file.encode(record))
        for gap in gaps(record):
            print_message(f"Warning: {target} is partial; {gap}")
        print_result(f"{target}: {record.trajectories:,} trajectories from {len(members)} files")


def _is_outdated(target: Path, members: list[Path]) -> bool:
    """Return whether a file holds nothing that the merge lacks, as an earlier merge of it does."""
    merged = merge(file.read_all(members), display_units)
    try:
        return target.resolve() not in map(Path.resolve, members) and contains(
            merged, file.read(target)
        )
    except InputError:
        return False


def _is_sweep(files: list[Path]) -> bool:
    return bool(set(next(file.read_all(files)).sweep) - {"run.seed"})
