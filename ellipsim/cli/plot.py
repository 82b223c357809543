"""``ellipsim plot``."""

from pathlib import Path

from ellipsim.activity import busy
from ellipsim.analysis.cautions import doubts
from ellipsim.analysis.deviation import curve_of, unmatched
from ellipsim.analysis.rate_unit import RateUnit
from ellipsim.cli.arguments import check_export
from ellipsim.cli.reports import show_deviations
from ellipsim.cli.terminal import print_result, warn_of_files
from ellipsim.errors import InputError
from ellipsim.figures.layout import plot
from ellipsim.results import file


@busy("drawing")
def plot_files(
    paths: list[Path], output: Path | None, element: tuple[int, int], rate_unit: str | None
) -> None:
    """Draw results into one figure, and print its name."""
    path = output or Path(paths[0].resolve().name.removesuffix(".h5") + ".png")
    check_export(path)
    records = list(file.read_all(paths))
    curves = [curve_of(record, element) for record in records]
    warn_of_files([*((record.file, doubts(record)) for record in records), *unmatched(curves)])
    if not (records := [record for record in records if record.started]):
        raise InputError("there is nothing to draw until a batch of the run is done")
    plot(records, path, element, RateUnit.of(records[0].config, rate_unit))
    print_result(str(path))
    show_deviations(curves, "the curves", records[0].config.time_unit)
