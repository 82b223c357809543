"""Analyses as text."""

from typing import Any

from ellipsim.cli.terminal import figure, fixed, measured, say, say_table
from ellipsim.results.tables import ENTRIES, THEORIES, summary_row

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
    if "rates" in report:
        _show_rates(report)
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
    ratio, error = report["detailed_balance"].values()
    if error is not None and error < 0.3:
        say(f"Late K_da/K_ad, which detailed balance makes 1, is {measured(ratio, error).strip()}.")


def rate_text(entry: dict[str, Any], name: str = "forward") -> str:
    """Return a rate with its error."""
    return measured(entry[name], entry[f"{name}_error"], scientific=True).strip()


def _show_rates(report: Report) -> None:
    unit = " (1/fs)" if report["units"] == "fs" else ""
    found = {name: entry for name, entry in report["rates"].items() if entry["plateau"]}
    columns = ["forward", "backward"] + ["transmission"] * bool(report["transition_state"])
    say()
    if found:
        span = "t = {:g} to {:g}" + time_unit(report)
        rows = [
            [name, *(rate_text(entry, key) for key in columns), span.format(*entry["plateau"])]
            for name, entry in found.items()
        ]
        say_table([f"rate{unit}", *columns, "plateau"], rows)
        say()
    for name, entry in report["rates"].items():
        if entry["reason"]:
            say(f"No {name} rate: {entry['reason']}.")
        if entry["caution"]:
            say(f"Mind the {name} rate: {entry['caution']}.")
    known = [f"{title} {report[key]:.4g}" for key, title in THEORIES.items() if report[key]]
    if known and (found or report["task"] == "rate"):
        say(f"Forward rates of simpler theories{unit}: {', '.join(known)}.")


_COLUMNS = {"K33_initial": "K33(0)", "K33_late": "K33 late", "sigma3_late": "⟨σ3⟩ late"}


def show_overview(reports: list[Report]) -> None:
    """Print one table with a row for each result."""
    rows = [_overview_row(report) for report in reports]
    header = list(dict.fromkeys(name for row in rows for name in row))
    say_table(header, [[row.get(name, "–") for name in header] for row in rows])
    if any(cell.endswith(" *") for row in rows for cell in row.values()):
        say("\n* Analyze that file alone for the reason or the caution.")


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
    if report["task"] == "rate" and "rates" in report:
        unit = " (1/fs)" if report["units"] == "fs" else ""
        for name, entry in report["rates"].items():
            row[name + unit] = rate_text(entry) if entry["plateau"] else "no rate *"
            row[name + unit] += " *" if entry["caution"] else ""
        row |= {title: figure(report[key], 4) for key, title in THEORIES.items() if report[key]}
    return row
