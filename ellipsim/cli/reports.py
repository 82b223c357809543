"""Analyses as text."""

from typing import Any

from ellipsim.cli.terminal import figure, fixed, measured, say, say_table
from ellipsim.results.tables import ENTRIES, summary_row

Report = dict[str, Any]


def entry_name(i: int, j: int) -> str:
    """Return the usual name of an element of K."""
    return f"K{i}{j}" if i else f"⟨σ{j}⟩"


def time_unit(report: Report) -> str:
    """Return what follows a time."""
    return " fs" if report["units"] == "fs" else ""


def show_report(report: Report) -> None:
    """Print the analysis of one result."""
    say(report["file"] + (f": {report['title']}" if report["title"] else ""))
    effort = f", {report['trajectories']:,} trajectories" if report["trajectories"] else ""
    state = "" if report["complete"] else " so far (partial)"
    say(f"{report['task']} by {report['method']}{effort}{state}")
    if "initial" in report:
        _show_correlation(report)
    if drift := report["energy_drift"]:
        say(f"Energy drift over a trajectory: {drift['rms']:.2g} kT (rms).")


def _show_correlation(report: Report) -> None:
    first, late, unit = report["initial"], report["late"], time_unit(report)

    def known(values: Any, i: int, j: int) -> str:
        return fixed(values and values[i][j])

    say()
    span = "t = {:g} to {:g}".format(*late["window"]) + unit
    say_table(
        ["", "t = 0", "exact", span, "exact limit", "method's limit"],
        [
            [
                entry_name(i, j),
                measured(first["value"][i][j], first["error"][i][j]),
                known(first["exact"], i, j),
                measured(late["value"][i][j], late["error"][i][j]),
                known(late["exact"], i, j),
                known(late["predicted"], i, j),
            ]
            for i, j in ENTRIES.values()
        ],
    )
    say("\nErrors are one standard error. The exact values are quantum-classical.")
    drift = report["drift"]
    change = (
        f"⟨σ{drift['component']}⟩ changes by {measured(drift['value'], drift['error']).strip()} "
        f"at t = {drift['time']:g}{unit}"
    )
    if report["stationary"]:
        say(f"⟨σ(t)⟩ is stationary within the noise (at worst, {change}).")
    else:
        say(f"⟨σ(t)⟩ is not stationary: {change}.")


_COLUMNS = {"K33_initial": "K33(0)", "K33_late": "K33 late", "sigma3_late": "⟨σ3⟩ late"}


def show_overview(reports: list[Report]) -> None:
    """Print one table with a row for each result."""
    rows = [_overview_row(report) for report in reports]
    header = list(dict.fromkeys(name for row in rows for name in row))
    say_table(header, [[row.get(name, "–") for name in header] for row in rows])


def _overview_row(report: Report) -> dict[str, str]:
    flat = summary_row(report)
    row = {key: figure(value, 6) for key, value in report["sweep"].items()}
    row = row or {"file": report["file"], "method": report["method"]}
    row["trajectories"] = f"{report['trajectories']:,}" + (
        "" if report["complete"] else " (partial)"
    )
    for name, title in _COLUMNS.items():
        if name in flat:
            row[title] = measured(flat[name], flat[f"{name}_error"])
        if name == "K33_late" and "K33_late_exact" in flat:
            row["exact limit"] = fixed(flat["K33_late_exact"])
    if "stationary" in flat:
        row["stationary"] = "yes" if flat["stationary"] else "no"
    return row
