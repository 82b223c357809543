"""``ellipsim merge``."""

from pathlib import Path

from ellipsim.activity import busy
from ellipsim.cli.terminal import print_message, print_result
from ellipsim.deck.resolved import display_units
from ellipsim.errors import InputError
from ellipsim.results import file
from ellipsim.results.atomic import check_writable, make_folder, write_atomically
from ellipsim.results.merge import contains, gaps, merge
from ellipsim.results.record import Record
from ellipsim.tasks.catalogue import report_of


@busy("merging")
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
    if is_sweep:  # find every fault before writing anything
        for target, members in groups.items():
            _merged(target, members, overwrite)
        make_folder(output)
    for target, members in groups.items():
        check_writable(target)
        record = _merged(target, members, overwrite)
        write_atomically(target, file.encode(record, report_of(record).datasets))
        for gap in gaps(record):
            print_message(f"Warning: {target} is partial; {gap}")
        print_result(f"{target}: {record.trajectories:,} trajectories from {len(members)} files")


def _merged(target: Path, members: list[Path], overwrite: bool) -> Record:
    """Return the merge of files, unless writing it to ``target`` would lose something."""
    record = merge(file.read_all(members), display_units)
    if target.exists() and not (overwrite or _is_outdated(target, members, record)):
        raise InputError(
            f"{target} exists, and holds what this merge would lose. Choose another output, "
            "or use --overwrite"
        )
    return record


def _is_outdated(target: Path, members: list[Path], merged: Record) -> bool:
    """Return whether a file holds nothing that the merge lacks, as an earlier merge of it does."""
    if target.resolve() in map(Path.resolve, members):
        return False
    try:
        return contains(merged, file.read(target))
    except InputError:
        return False


def _is_sweep(files: list[Path]) -> bool:
    return bool(set(next(file.read_all(files)).sweep) - {"run.seed"})
