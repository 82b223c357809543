"""Rate constants as text."""

from ellipsim.analysis.arrhenius import series_name
from ellipsim.analysis.rate_unit import RateUnit
from ellipsim.analysis.recommendation import preferred
from ellipsim.analysis.report import (
    Analysis,
    Arrhenius,
    ExactRate,
    Kinetics,
    Theories,
)
from ellipsim.cli.terminal import (
    format_estimate,
    format_value,
    print_result,
    print_table,
)
from ellipsim.notation import ELECTRONVOLT, counted
from ellipsim.schema.config import Config


def rate_text(value: float | None, error: float | None) -> str:
    """Return a rate with its error."""
    return format_estimate(value, error, scientific=True).strip()


def recommendation_lines(kinetics: Kinetics, unit: RateUnit) -> list[str]:
    """Return the recommended rate with its reason, or why there is none."""
    best = kinetics.recommended
    if best.estimator is None:
        return [f"No rate to recommend: {best.reason}."]
    forward, backward = (
        rate_text(*pair) + unit.suffix
        for pair in ((best.forward, best.forward_error), (best.backward, best.backward_error))
    )
    return [
        f"Recommended rate: forward {forward}" + f", backward {backward}" * bool(best.backward),
        f"  This is the {estimator_name(best.estimator)} rate: {best.reason}.",
    ]


def estimator_name(name: str) -> str:
    return name.replace("_", "-")


def show_rates(kinetics: Kinetics, config: Config, unit: RateUnit) -> None:
    header = [f"rate{unit.bracketed}", "forward", "backward", "transmission", "plateau"]
    rows = [
        [
            estimator_name(name) + " *" * bool(rate.caution),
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
        if rate.reason and rate.reason != kinetics.recommended.reason:
            print_result(f"No {estimator_name(name)} rate: {rate.reason}.")
        if rate.caution:
            print_result(f"* Mind the {estimator_name(name)} rate: {rate.caution}.")
    if kinetics.theories.titled() and (rows or config.task == "rate"):
        print_result(theories_line(kinetics.theories, unit))


def theories_line(theories: Theories, unit: RateUnit) -> str:
    """Return the sentence that gives the rates of simpler theories."""
    known = [
        f"{title} {rate_text(rate, theories.marcus_error)}"
        if rate == theories.marcus and theories.marcus_error
        else f"{title} {rate:.4g}"
        for title, rate in theories.titled().items()
    ]
    return f"Forward rates of simpler theories{unit.bracketed}: {', '.join(known) or 'none apply'}."


def activation_text(fit: Arrhenius, config: Config) -> str:
    """Return an activation energy with its error, in eV if the deck has units."""
    scale, unit = (1 / ELECTRONVOLT, " eV") if config.physical else (1.0, "")
    return rate_text(scale * fit.activation_energy, scale * fit.activation_energy_error) + unit


def show_activation_energies(analyses: list[Analysis], unit: RateUnit) -> None:
    """Print the Arrhenius fit of each sweep over temperature."""
    for name, analysis in {series_name(a): a for a in analyses if a.arrhenius}.items():
        fit = analysis.arrhenius
        assert fit
        print_result(
            f"\nActivation energy ({name}): {activation_text(fit, analysis.config)} "
            f"{analysis.config.notation.temperatures(*fit.range)}, with the "
            f"prefactor {unit.factor * fit.prefactor:.2g}{unit.suffix}, from {fit.points} "
            f"{estimator_name(fit.estimator)} rates."
        )
        if fit.points_left_out:
            colder = counted(fit.points_left_out, "lower temperature")
            print_result(f"At the {colder} the rate leaves that line.")
        if fit.caution:
            print_result(f"Caution: {fit.caution}.")


def rate_cells(kinetics: Kinetics, unit: RateUnit, notes: dict[str, int]) -> dict[str, str]:
    """Return the recommended rate or else the nearest to it, and the classical one."""
    best, title = kinetics.recommended, f"recommended{unit.bracketed}"
    if best.estimator:
        cells = {title: rate_text(best.forward, best.forward_error), "by": best.estimator}
    else:
        cells = {title: f"none [{notes.setdefault(best.reason, len(notes) + 1)}]", "by": "–"}
        doubtful = [(n, r) for n in preferred(kinetics.rates) if (r := kinetics.rates[n]).forward]
        for name, rate in sorted(doubtful, key=lambda pair: len(pair[1].caution or ""))[:1]:
            cells |= {"doubtful": f"{rate_text(rate.forward, rate.forward_error)} *", "by": name}
    cells["by"] = estimator_name(cells["by"])
    theories = kinetics.theories.titled()
    theories.pop("transition state", None)
    return cells | {name: format_value(rate, 4) for name, rate in theories.items()}
