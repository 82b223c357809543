"""Analyses as text."""

from typing import Any

from ellipsim.analysis.tables import ENTRIES, THEORIES, entries, summary_row
from ellipsim.cli.terminal import (
    format_estimate,
    format_exact,
    format_value,
    print_result,
    print_table,
)

Report = dict[str, Any]


def entry_name(i: int, j: int) -> str:
    """Return the usual name of an element of K."""
    return f"K{i}{j}" if i else f"⟨σ{j}⟩"


def time_unit(report: Report) -> str:
    """Return what follows a time."""
    return " fs" if report["units"] == "fs" else ""


def show_report(report: Report) -> None:
    """Print the analysis of one result."""
    print_result(report["file"] + (f": {report['title']}" if report["title"] else ""))
    effort = f", {report['trajectories']:,} trajectories" if report["method"] != "heom" else ""
    state = "" if report["complete"] else " so far (partial)"
    print_result(f"{report['task']} by {report['method']}{effort}{state}")
    if hierarchy := report.get("hierarchy"):
        print_result(
            "Depth {depth}, {poles} poles. Errors are the last change, up to {change:.1e}.".format(
                **hierarchy
            )
        )
    if "late" in report:
        _show_averages(report)
    if "stationary" in report and not hierarchy:
        _show_balance(report)
    if "rates" in report:
        _show_rates(report)
    if drift := report["energy_drift"]:
        print_result(f"Energy drift over a trajectory: {drift['rms']:.2g} kT (rms).")


def _show_averages(report: Report) -> None:
    span = "t = {:g} to {:g}".format(*report["late"]["window"]) + time_unit(report)
    first, rows = entries(report, "initial"), []
    for name, late in entries(report, "late").items():
        start = [_measured(first[name]), format_exact(first[name]["exact"])] if first else []
        limits = [format_exact(late["exact"]), format_exact(late["predicted"])]
        rows.append([entry_name(*ENTRIES[name]), *start, _measured(late), *limits])
    print_result()
    print_table(
        ["", *(["t = 0", "exact"] if first else []), span, "exact limit", "method's limit"], rows
    )
    errors = "" if "hierarchy" in report else "Errors are one standard error. "
    print_result(f"\n{errors}The exact values are quantum-classical.")


def _measured(entry: dict[str, Any]) -> str:
    return format_estimate(entry["value"], entry["error"])


def show_deviations(rows: list[tuple[str, Any]], name: str, unit: str) -> None:
    """Print how far each result that has an exact twin lies from it."""
    cells = [
        [
            file,
            format_estimate(d["largest"], d["largest_error"]),
            f"{d['time']:g}{unit}",
            f"{d['rms']:.2g}",
            f"{d['rms_noise']:.2g}",
        ]
        for file, d in rows
        if d
    ]
    if cells:
        print_result(f"\nDeviation of {name} from the exact result:\n")
        print_table(["file", "largest", "at t =", "rms", "rms noise"], cells)


def _show_balance(report: Report) -> None:
    unit = time_unit(report)
    drift = report["drift"]
    change = (
        f"⟨σ{drift['component']}⟩ changes by {format_estimate(drift['value'], drift['error']).strip()} "
        f"at t = {drift['time']:g}{unit}"
    )
    if report["stationary"]:
        print_result(f"⟨σ(t)⟩ is stationary within the noise (at worst, {change}).")
    else:
        print_result(f"⟨σ(t)⟩ is not stationary: {change}.")
    ratio, error = report["detailed_balance"].values()
    if error is not None and error < 0.3:
        print_result(
            f"Late K_da/K_ad, which detailed balance makes 1, is {format_estimate(ratio, error).strip()}."
        )


def rate_text(entry: dict[str, Any], name: str = "forward") -> str:
    """Return a rate with its error."""
    return format_estimate(entry[name], entry[f"{name}_error"], scientific=True).strip()


def _show_rates(report: Report) -> None:
    unit = " (1/fs)" if report["units"] == "fs" else ""
    found = {name: entry for name, entry in report["rates"].items() if entry["plateau"]}
    columns = ["forward", "backward"] + ["transmission"] * bool(report["transition_state"])
    print_result()
    if found:
        span = "t = {:g} to {:g}" + time_unit(report)
        rows = [
            [name, *(rate_text(entry, key) for key in columns), span.format(*entry["plateau"])]
            for name, entry in found.items()
        ]
        print_table([f"rate{unit}", *columns, "plateau"], rows)
        print_result()
    for name, entry in report["rates"].items():
        if entry["reason"]:
            print_result(f"No {name} rate: {entry['reason']}.")
        if entry["caution"]:
            print_result(f"Mind the {name} rate: {entry['caution']}.")
    if any(report[key] for key in THEORIES) and (found or report["task"] == "rate"):
        print_result(theories_line(report, report["units"] == "fs"))


def theories_line(rates: dict[str, Any], physical: bool) -> str:
    """Return the sentence that gives the rates of simpler theories."""
    known = [f"{title} {rates[key]:.4g}" for key, title in THEORIES.items() if rates[key]]
    unit = " (1/fs)" if physical else ""
    return f"Forward rates of simpler theories{unit}: {', '.join(known) or 'none apply'}."


_COLUMNS = {"K33_initial": "K33(0)", "K33_late": "K33 late", "sigma3_late": "⟨σ3⟩ late"}


def show_overview(reports: list[Report]) -> None:
    """Print one table with a row for each result."""
    rows = [_overview_row(report) for report in reports]
    header = list(dict.fromkeys(name for row in rows for name in row))
    print_table(header, [[row.get(name, "–") for name in header] for row in rows])
    if any(cell.endswith(" *") for row in rows for cell in row.values()):
        print_result("\n* Analyze that file alone for the reason or the caution.")


def _overview_row(report: Report) -> dict[str, str]:
    flat = summary_row(report)
    row = {key: format_value(value, 6) for key, value in report["sweep"].items()}
    row = row or {"file": report["file"], "method": report["method"]}
    count = "exact" if "hierarchy" in report else f"{report['trajectories']:,}"
    row["trajectories"] = count if report["complete"] else f"{count} (partial)"
    for name, title in _COLUMNS.items():
        if name in flat:
            row[title] = format_estimate(flat[name], flat[f"{name}_error"])
        if name == ("sigma3_late" if report["task"] == "relaxation" else "K33_late"):
            row |= {"exact limit": format_exact(flat[f"{name}_exact"])} if name in flat else {}
    if gap := report["deviation"]:
        row["largest deviation"] = format_estimate(gap["largest"], gap["largest_error"])
    if "stationary" in flat:
        row["stationary"] = "yes" if flat["stationary"] else "no"
    if report["task"] == "rate" and "rates" in report:
        unit = " (1/fs)" if report["units"] == "fs" else ""
        for name, entry in report["rates"].items():
            row[name + unit] = rate_text(entry) if entry["plateau"] else "no rate *"
            row[name + unit] += " *" if entry["caution"] else ""
        row |= {
            title: format_value(report[key], 4) for key, title in THEORIES.items() if report[key]
        }
    return row
