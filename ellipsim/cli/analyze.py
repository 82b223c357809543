"""``ellipsim analyze``."""

from dataclasses import replace
from pathlib import Path

from ellipsim.activity import busy
from ellipsim.analysis import export
from ellipsim.analysis.analyze import analyze, compared
from ellipsim.analysis.deviation import curve_of, unmatched
from ellipsim.analysis.rate_unit import RateUnit
from ellipsim.cli.arguments import check_export
from ellipsim.cli.rate_reports import show_activation_energies
from ellipsim.cli.reports import show_analysis, show_deviations, show_overview
from ellipsim.cli.terminal import print_json, print_result, warn_of_files
from ellipsim.deck.sweep import numeric_columns
from ellipsim.results import file
from ellipsim.results.atomic import write_atomically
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
    analyses, elements, rows = [], [], []
    for record in file.read_all(paths):
        unit = RateUnit.of(record.config, rate_unit)
        analyses.append(analyze(record, window and window_times(window, record.config.physical)))
        elements.append(curve_of(record))
        rows += export.curve_rows(record, unit.factor) if curves else []
    warn_of_files([*((a.file, a.warnings + a.cautions) for a in analyses), *unmatched(elements)])
    analyses = compared(analyses, elements)
    shown = [replace(a, kinetics=a.kinetics and a.kinetics.scaled(unit.factor)) for a in analyses]
    named = {"rate_unit": unit.name} if rate_unit else {}
    if csv:
        table = [export.summary_row(analysis) | named for analysis in shown]
        swept = {key for analysis in shown for key in analysis.sweep}
        write_atomically(csv, export.to_csv(numeric_columns(table, swept)))
    if curves:
        write_atomically(curves, export.to_csv([row | named for row in rows]))
    if as_json:
        print_json([export.as_json(analysis) for analysis in analyses])
        return
    units = [RateUnit.of(analysis.config, rate_unit) for analysis in shown]
    if (any(path.is_dir() for path in paths) or len(shown) > _MOST_IN_FULL) and len(
        set(units)
    ) == 1:
        show_overview(shown, unit)
    else:
        for number, analysis in enumerate(shown):
            if number:
                print_result()
            show_analysis(analysis, units[number])
        name = "the populations" if shown[0].config.sites else "K33(t) or ⟨σ3(t)⟩"
        show_deviations(elements, name, shown[0].config.time_unit)
    show_activation_energies(shown, unit)
