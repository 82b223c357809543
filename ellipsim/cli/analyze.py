"""``ellipsim analyze``."""

from pathlib import Path

from ellipsim.activity import busy
from ellipsim.analysis import export
from ellipsim.analysis.deviation import unmatched
from ellipsim.analysis.findings import compared, overview, summary
from ellipsim.analysis.report import Choices
from ellipsim.cli.arguments import check_export
from ellipsim.cli.terminal import print_blocks, print_json, warn_of_files
from ellipsim.deck.sweep import numeric_columns
from ellipsim.display.rate_unit import RateUnit
from ellipsim.results import file
from ellipsim.results.atomic import write_atomically
from ellipsim.tasks.catalogue import report_of
from ellipsim.units import window_times

_MOST_IN_FULL = 6
"""More results than this, or a folder, get one table in place of a page each."""


@busy("analysing")
def analyze_files(
    paths: list[Path],
    as_json: bool,
    csv: Path | None,
    curves: Path | None,
    window: tuple[str, str] | None,
    rate_unit: str | None,
) -> None:
    """Print the analysis of results, and write the tables that were asked for."""
    for path in filter(None, (csv, curves)):
        check_export(path)
    analyses, units, warnings, rows = [], set(), [], []
    for report in map(report_of, file.read_all(paths)):
        unit, record = RateUnit.of(report.config, rate_unit), report.record
        times = window_times(window, report.config.physical) if window else None
        analyses.append(report.analyze(Choices(unit, times)))
        units.add(unit)
        warnings.append((record.file, report.warnings()))
        rows += export.curve_rows(record, report.datasets, unit.factor) if curves else []
    warn_of_files([*warnings, *unmatched(analyses)])
    analyses, named = compared(analyses), {"rate_unit": unit.name} if rate_unit else {}
    if csv:
        table = [analysis.row() | named for analysis in analyses]
        swept = {key for analysis in analyses for key in analysis.sweep}
        write_atomically(csv, export.to_csv(numeric_columns(table, swept)))
    if curves:
        write_atomically(curves, export.to_csv([row | named for row in rows]))
    is_many = any(path.is_dir() for path in paths) or len(analyses) > _MOST_IN_FULL
    if as_json:
        print_json([analysis.json() for analysis in analyses])
    elif is_many and len(units) == 1:
        print_blocks(overview(analyses))
    else:
        pages = [block for analysis in analyses for block in ("", *analysis.page())]
        print_blocks([*pages[1:], *summary(analyses)])
