"""Analyses as text."""

from ellipsim.algebra import Array
from ellipsim.analysis.report import (
    Analysis,
    Average,
    Balance,
    Deviation,
    ExactRate,
    Kinetics,
    Theories,
)
from ellipsim.cli.terminal import (
    format_estimate,
    format_exact,
    format_value,
    print_result,
    print_table,
)
from ellipsim.results.config import Config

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


def rate_text(value: float | None, error: float | None) -> str:
    """Return a rate with its error."""
    return format_estimate(value, error, scientific=True).strip()


def show_analysis(analysis: Analysis) -> None:
    """Print the analysis of one result."""
    config = analysis.config
    print_result(analysis.file + (f": {config.title}" if config.title else ""))
    effort = "" if analysis.trajectories is None else f", {analysis.trajectories:,} trajectories"
    state = "" if analysis.complete else " so far (partial)"
    print_result(f"{config.task} by {config.method}{effort}{state}")
    if hierarchy := analysis.hierarchy:
        print_result(f"The hierarchy has {hierarchy}. Errors are those of its truncation.")
    if analysis.late:
        _show_averages(analysis, analysis.late)
    if analysis.balance and analysis.trajectories:
        _show_balance(analysis.balance, config)
    if analysis.kinetics:
        _show_rates(analysis.kinetics, config)
    if drift := analysis.energy_drift:
        print_result(f"Energy drift over a trajectory: {drift.rms:.2g} kT (rms).")


def _show_averages(analysis: Analysis, late: Average) -> None:
    span = "t = {:g} to {:g}".format(*late.window or ()) + analysis.config.time_unit
    first, rows = analysis.initial, []
    for index in late.elements().values():
        start = [average_text(first, index), exact_text(first.exact, index)] if first else []
        limits = [exact_text(late.exact, index), exact_text(late.predicted, index)]
        rows.append([element_name(*index), *start, average_text(late, index), *limits])
    print_result()
    print_table(
        ["", *(["t = 0", "exact"] if first else []), span, "exact limit", "method's limit"], rows
    )
    errors = "Errors are one standard error. " if analysis.trajectories else ""
    print_result(f"\n{errors}The exact values are quantum-classical.")


def show_deviations(rows: list[tuple[str, Deviation | None]], name: str, unit: str) -> None:
    """Print how far each result lies from the exact one of its system, if there is one."""
    cells = [
        [
            file,
            format_estimate(gap.largest, gap.largest_error),
            f"{gap.time:g}{unit}",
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


def _show_rates(kinetics: Kinetics, config: Config) -> None:
    header = [
        f"rate{' (1/fs)' * config.physical}",
        "forward",
        "backward",
        "transmission",
        "plateau",
    ]
    rows = [
        [
            name.replace("_", " "),
            rate_text(rate.forward, rate.forward_error),
            rate_text(rate.backward, rate.backward_error),
            rate_text(rate.transmission, rate.transmission_error),
            "t = {:g} to {:g}".format(*rate.plateau) + config.time_unit if rate.plateau else "–",
        ]
        for name, rate in kinetics.rates.items()
        if rate.forward is not None
    ]
    shown = [k for k in range(len(header)) if any(row[k] != "–" for row in rows)]
    header, *rows = ([row[k] for k in shown] for row in (header, *rows))
    print_result()
    if rows:
        print_table(header, rows)
        print_result()
    for name, rate in kinetics.rates.items():
        if isinstance(rate, ExactRate) and rate.forward is not None:
            print_result(f"This rate carries {rate.share:.1%} of the decay.")
        if rate.reason:
            print_result(f"No {name} rate: {rate.reason}.")
        if rate.caution:
            print_result(f"Mind the {name.replace('_', '-')} rate: {rate.caution}.")
    if kinetics.theories.titled() and (rows or config.task == "rate"):
        print_result(theories_line(kinetics.theories, config.physical))


def theories_line(theories: Theories, physical: bool) -> str:
    """Return the sentence that gives the rates of simpler theories."""
    known = [f"{title} {rate:.4g}" for title, rate in theories.titled().items()]
    unit = " (1/fs)" if physical else ""
    return f"Forward rates of simpler theories{unit}: {', '.join(known) or 'none apply'}."


def show_overview(analyses: list[Analysis]) -> None:
    """Print one table with a row for each result."""
    rows = [_overview_row(analysis) for analysis in analyses]
    header = list(dict.fromkeys(name for row in rows for name in row))
    print_table(header, [[row.get(name, "–") for name in header] for row in rows])
    if any(cell.endswith(" *") for row in rows for cell in row.values()):
        print_result("\n* Analyze that file alone for the reason or the caution.")


def _overview_row(analysis: Analysis) -> dict[str, str]:
    config, initial, late = analysis.config, analysis.initial, analysis.late
    row = {key: format_value(value, 6) for key, value in analysis.sweep.items()}
    row = row or {"file": analysis.file, "method": config.method}
    count = "exact" if analysis.trajectories is None else f"{analysis.trajectories:,}"
    row["trajectories"] = count if analysis.complete else f"{count} (partial)"
    if initial and late:
        row["K33(0)"] = average_text(initial, (3, 3))
        row |= {
            "K33 late": average_text(late, (3, 3)),
            "exact limit": exact_text(late.exact, (3, 3)),
        }
    if late:
        row["⟨σ3⟩ late"] = average_text(late, (0, 3))
        row.setdefault("exact limit", exact_text(late.exact, (0, 3)))
    if gap := analysis.deviation:
        row["largest deviation"] = format_estimate(gap.largest, gap.largest_error)
    if analysis.balance:
        row["stationary"] = "yes" if analysis.balance.stationary else "no"
    if config.task == "rate" and (kinetics := analysis.kinetics):
        for name, rate in kinetics.rates.items():
            text = (
                rate_text(rate.forward, rate.forward_error)
                if rate.forward is not None
                else "no rate *"
            )
            row[name + " (1/fs)" * config.physical] = text + " *" * bool(rate.caution)
        row |= {title: format_value(k, 4) for title, k in kinetics.theories.titled().items()}
    return row
