"""``ellipsim analyze``."""

from dataclasses import replace
from pathlib import Path

from ellipsim.analysis import export
from ellipsim.analysis.analyze import analyze
from ellipsim.analysis.deviation import curve_of, deviations, unmatched
from ellipsim.analysis.report import Window
from ellipsim.cli.arguments import check_export
from ellipsim.cli.reports import show_analysis, show_deviations, show_overview
from ellipsim.cli.terminal import print_json, print_result, warn_of_files
from ellipsim.results import file
from ellipsim.results.atomic import write_atomically

_MOST_IN_FULL = 6
"""More results than this, or a folder, get one table in place of a page each."""


def analyze_files(
    paths: list[Path], as_json: bool, csv: Path | None, curves: Path | None, window: Window | None
) -> None:
    """Print the analysis of results, and write the tables that were asked for."""
    for path in filter(None, (csv, curves)):
        check_export(path)
    reports, elements, rows = [], [], []
    for record in file.read_all(paths):
        reports.append(analyze(record, window))
        elements.append(curve_of(record))
        rows += export.curve_rows(record) if curves else []
    warn_of_files([*((r.file, r.warnings) for r in reports), *unmatched(elements)])
    reports = [
        replace(report, deviation=deviation)
        for report, deviation in zip(reports, deviations(elements), strict=True)
    ]
    if csv:
        write_atomically(csv, export.to_csv([export.summary_row(report) for report in reports]))
    if curves:
        write_atomically(curves, export.to_csv(rows))
    if as_json:
        print_json([export.as_json(report) for report in reports])
    elif any(path.is_dir() for path in paths) or len(reports) > _MOST_IN_FULL:
        show_overview(reports)
    else:
        for number, report in enumerate(reports):
            if number:
                print_result()
            show_analysis(report)
        gaps = [(report.file, report.deviation) for report in reports]
        show_deviations(gaps, "K33(t) or ⟨σ3(t)⟩", reports[0].config.time_unit)
