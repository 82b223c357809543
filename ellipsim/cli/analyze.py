"""``ellipsim analyze``."""

from pathlib import Path

from ellipsim.analysis import tables
from ellipsim.analysis.analyze import Window, analyze, plain
from ellipsim.analysis.deviation import curve_of, deviations, unmatched
from ellipsim.cli.arguments import check_export
from ellipsim.cli.reports import show_deviations, show_overview, show_report, time_unit
from ellipsim.cli.terminal import print_json, print_result, warn_of_files
from ellipsim.results import file
from ellipsim.results.atomic import write_atomically

_MOST_IN_FULL = 6
"""More results than this, or a folder, get one table in place of a page each."""


def analyze_files(
    paths: list[Path], as_json: bool, csv: Path | None, curves: Path | None, window: Window
) -> None:
    """Print the analysis of results, and write the tables that were asked for."""
    for path in filter(None, (csv, curves)):
        check_export(path)
    reports, elements, rows = [], [], []
    for record in file.read_all(paths):
        reports.append(analyze(record, window))
        elements.append(curve_of(record))
        rows += tables.curve_rows(record) if curves else []
    warn_of_files([*((r["file"], r["warnings"]) for r in reports), *unmatched(elements)])
    for report, deviation in zip(reports, deviations(elements), strict=True):
        report["deviation"] = plain(deviation)
    if csv:
        write_atomically(csv, tables.to_csv([tables.summary_row(report) for report in reports]))
    if curves:
        write_atomically(curves, tables.to_csv(rows))
    if as_json:
        print_json(reports)
    elif any(path.is_dir() for path in paths) or len(reports) > _MOST_IN_FULL:
        show_overview(reports)
    else:
        for number, report in enumerate(reports):
            if number:
                print_result()
            show_report(report)
        gaps = [(report["file"], report["deviation"]) for report in reports]
        show_deviations(gaps, "K33(t) or ⟨σ3(t)⟩", time_unit(reports[0]))
