"""Analyses as text."""

from ellipsim.algebra import Array
from ellipsim.analysis.deviation import Curve, deviations, master_deviations
from ellipsim.analysis.rate_unit import RateUnit
from ellipsim.analysis.report import (
    Analysis,
    Average,
    Balance,
    Master,
)
from ellipsim.cli.rate_reports import rate_cells, recommendation_lines, show_rates
from ellipsim.cli.terminal import (
    format_estimate,
    format_exact,
    format_value,
    print_result,
    print_table,
)
from ellipsim.schema.config import Config

Index = tuple[int, int]


def element_name(i: int, j: int) -> str:
    """Return the usual name of an element of K."""
    return f"K{i}{j}" if i else f"⟨σ{j}⟩"


def exact_text(values: Array | None, index: Index) -> str:
    """Return an element of an exact K, if that is known."""
    return format_exact(None if values is None else values[index])


def average_text(average: Average, index: Index) -> str:
    """Return an element of an average with its error."""
    return format_estimate(average.value[index], average.error[index])


def master_text(master: Master) -> str:
    return format_estimate(master.late, master.late_error).strip()


def show_analysis(analysis: Analysis, unit: RateUnit) -> None:
    """Print the analysis of one result."""
    config = analysis.config
    print_result(analysis.file + (f": {config.title}" if config.title else ""))
    effort = "" if analysis.trajectories is None else f", {analysis.trajectories:,} trajectories"
    state = "" if analysis.complete else " so far (partial)"
    print_result(f"{config.task} by {config.method}{effort}{state}")
    if analysis.kinetics:
        print_result("\n".join(["", *recommendation_lines(analysis.kinetics, unit)]))
    if hierarchy := analysis.hierarchy:
        print_result(f"The hierarchy has {hierarchy}. Errors are those of its truncation.")
    if analysis.late and analysis.late.of_sites:
        _show_sites(analysis, analysis.late)
    elif analysis.late:
        _show_averages(analysis, analysis.late)
    if master := analysis.master:
        print_result(
            f"By the master equation the late K33 is {master_text(master)}. Its kernel is cut off "
            f"at t = {config.notation.time(master.cutoff)}, and the error holds the effect of that."
        )
    if analysis.balance and analysis.trajectories:
        _show_balance(analysis.balance, config)
    if analysis.kinetics:
        show_rates(analysis.kinetics, config, unit)
    if drift := analysis.energy_drift:
        print_result(f"Energy drift over a trajectory: {drift.rms:.2g} kT (rms).")


def _show_sites(analysis: Analysis, late: Average) -> None:
    span = "t = {:g} to {:g}".format(*late.window or ()) + analysis.config.time_unit
    rows = [
        [n + 1, average_text(late, (0, n)), thermal_text(late.exact, (0, n))]
        for _, n in late.elements().values()
    ]
    print_result()
    print_table(["site", span, "thermal"], rows)
    errors = "Errors are one standard error. " if analysis.trajectories else ""
    print_result(f"\n{errors}The thermal populations are quantum-classical.")


def thermal_text(values: Array | None, index: Index) -> str:
    """Return an exciton's thermal population, which is sampled and so has few digits."""
    return "–" if values is None else f"{values[index]:.3f}"


def _show_averages(analysis: Analysis, late: Average) -> None:
    span = "t = {:g} to {:g}".format(*late.window or ()) + analysis.config.time_unit
    first, rows = analysis.initial, []
    for index in late.elements().values():
        start = [average_text(first, index), exact_text(first.exact, index)] if first else []
        limits = [exact_text(late.exact, index), exact_text(late.predicted, index)]
        rows.append([element_name(*index), *start, average_text(late, index), *limits])
    print_result()
    print_table(["", *(["t = 0", "exact"] if first else []), span, "exact", "method's"], rows)
    errors = "Errors are one standard error. " if analysis.trajectories else ""
    print_result(f"\n{errors}The exact values are quantum-classical.")
    print_result("The last two columns are the long-time limits.")


def show_deviations(curves: list[Curve | None], name: str, unit: str) -> None:
    """Print how far each result lies from the exact one of its system, if there is one."""
    rows = [
        row
        for curve, *gaps in zip(curves, deviations(curves), master_deviations(curves), strict=True)
        if curve
        for row in zip((curve.file, "  by the master equation"), gaps, strict=True)
    ]
    cells = [
        [
            file,
            format_estimate(gap.largest, gap.largest_error),
            f"{gap.time:g}{unit}" + f", site {gap.site}" * bool(gap.site),
            f"{gap.rms:.2g}",
            f"{gap.rms_noise:.2g}",
        ]
        for file, gap in rows
        if gap
    ]
    if cells:
        print_result(f"\nDeviation of {name} from the exact result:\n")
        print_table(["file", "largest", "at t =", "rms", "rms noise"], cells)


def _show_balance(balance: Balance, config: Config) -> None:
    drift = balance.drift
    size = format_estimate(drift.value, drift.error).strip()
    change = f"⟨σ{drift.component}⟩ changes by {size} at t = {drift.time:g}{config.time_unit}"
    if balance.stationary:
        print_result(f"⟨σ(t)⟩ is stationary within the noise (at worst, {change}).")
    else:
        print_result(f"⟨σ(t)⟩ is not stationary: {change}.")
    if balance.ratio_error < 0.3:
        ratio = format_estimate(balance.ratio, balance.ratio_error).strip()
        print_result(f"Late K_da/K_ad, which detailed balance makes 1, is {ratio}.")


def show_overview(analyses: list[Analysis], unit: RateUnit) -> None:
    """Print one table with a row for each result, and under it why some have no rate."""
    notes: dict[str, int] = {}
    rows = [_overview_row(analysis, unit, notes) for analysis in analyses]
    header = list(dict.fromkeys(name for row in rows for name in row))
    if "doubtful" in header:
        header.remove("doubtful")
        header.insert(header.index("by"), "doubtful")
    keys = header.index("trajectories")
    if len({row["trajectories"] for row in rows}) == 1 and "partial" not in rows[0]["trajectories"]:
        header.remove("trajectories")
    print_table(header, [[row.get(name, "–") for name in header] for row in rows], keys)
    if notes:
        print_result()
    for reason, number in notes.items():
        print_result(f"[{number}] No rate to recommend: {reason}.")
    if len({str(a.late.exact) for a in analyses if a.late and a.late.of_sites}) == 1:
        late = next(a.late for a in analyses if a.late and a.late.of_sites)
        thermal = ", ".join(thermal_text(late.exact, at) for at in late.elements().values())
        print_result(f"\nThe thermal populations are {thermal}.")
    if any(cell.endswith(" *") for row in rows for cell in row.values()):
        print_result("\n* has a caution, which the analysis of that file alone gives.")


def _overview_row(analysis: Analysis, unit: RateUnit, notes: dict[str, int]) -> dict[str, str]:
    config, initial, late = analysis.config, analysis.initial, analysis.late
    row = {key: format_value(value, 6) for key, value in analysis.sweep.items()}
    row = row or {"file": analysis.file, "method": config.method}
    count = "–" if analysis.trajectories is None else f"{analysis.trajectories:,}"
    row["trajectories"] = count if analysis.complete else f"{count} (partial)"
    if initial and late:
        row["K33(0)"] = average_text(initial, (3, 3))
        row |= {
            "K33 late": average_text(late, (3, 3)),
            "exact limit": exact_text(late.exact, (3, 3)),
        }
    if analysis.master:
        row["K33_master late"] = master_text(analysis.master)
    if late and late.of_sites:
        row |= {f"{name} late": average_text(late, at) for name, at in late.elements().items()}
    elif late:
        row["⟨σ3⟩ late"] = average_text(late, (0, 3))
        row.setdefault("exact limit", exact_text(late.exact, (0, 3)))
    if gap := analysis.deviation:
        row["largest deviation"] = format_estimate(gap.largest, gap.largest_error)
    if gap := analysis.master_deviation:
        row["K33_master's deviation"] = format_estimate(gap.largest, gap.largest_error)
    if analysis.balance:
        row["stationary"] = "yes" if analysis.balance.stationary else "no"
    if config.task == "rate" and (kinetics := analysis.kinetics):
        row |= rate_cells(kinetics, unit, notes)
    return row
