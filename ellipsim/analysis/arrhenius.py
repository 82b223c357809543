"""The activation energy of a sweep over temperature."""

from collections.abc import Sequence

import numpy as np

from ellipsim.analysis.recommendation import preferred
from ellipsim.analysis.report import Analysis, Arrhenius

TEMPERATURE_KEYS = ("model.temperature", "model.beta")


def series_name(analysis: Analysis) -> str:
    """Return the swept values of a result other than its temperature, and its method."""
    others = {
        k: v for k, v in analysis.sweep.items() if k not in (*TEMPERATURE_KEYS, "method.kind")
    }
    return ", ".join(
        [analysis.config.method, *(f"{key} = {value}" for key, value in others.items())]
    )


def arrhenius_fits(analyses: Sequence[Analysis]) -> list[Arrhenius | None]:
    """Return for each result the fit of its series, if that has rates at three temperatures."""
    series: dict[str, list[Analysis]] = {}
    for analysis in analyses:
        if analysis.kinetics and set(TEMPERATURE_KEYS) & set(analysis.sweep):
            series.setdefault(series_name(analysis), []).append(analysis)
    fits = {name: _fit(members) for name, members in series.items()}
    return [fits.get(series_name(analysis)) if analysis.sweep else None for analysis in analyses]


def _fit(members: list[Analysis]) -> Arrhenius | None:
    """Fit one estimator throughout: the one that is recommended most, or else is least in doubt."""
    found = [(member.config.beta, member.kinetics) for member in members if member.kinetics]

    def merit(name: str) -> tuple[bool, int, int]:
        chosen = sum(kinetics.recommended.estimator == name for _, kinetics in found)
        given = [k.rates[name] for _, k in found if name in k.rates and k.rates[name].forward]
        return (
            len(given) > 2,
            chosen,
            -max(((rate.caution or "").count(";") for rate in given), default=99),
        )

    name = max(preferred(found[0][1].rates), key=merit)
    rates = [
        (beta, k.rates[name]) for beta, k in found if name in k.rates and k.rates[name].forward
    ]
    if len({beta for beta, _ in rates}) < 3:
        return None
    beta, k, error = np.array([(b, r.forward, r.forward_error) for b, r in rates]).T
    weights = k / np.maximum(error, 1e-9 * k)
    (slope, intercept), covariance = np.polyfit(beta, np.log(k), 1, w=weights, cov="unscaled")
    # A line that misses the points by more than their errors has an error to match.
    misfit = np.sum((weights * (np.log(k) - slope * beta - intercept)) ** 2) / (len(k) - 2)
    caution = next((rate.caution for _, rate in rates if rate.caution), None)
    error = float(np.sqrt(covariance[0, 0] * max(misfit, 1)))
    return Arrhenius(name, float(-slope), error, float(np.exp(intercept)), len(k), caution)
