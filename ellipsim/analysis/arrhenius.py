"""The activation energy of a sweep over temperature, from the part that lies on a line."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ellipsim.algebra import Array
from ellipsim.analysis.recommendation import preferred
from ellipsim.analysis.report import Analysis, Arrhenius

TEMPERATURE_KEYS = ("model.temperature", "model.beta")

_STRAIGHT = 0.1
"""How far the slopes of two parts of a line may differ, as a fraction, beyond their noise."""

_PREFACTOR = 0.25
"""In kT. They may differ by this much too, as a prefactor such as 1/√T makes them."""


class _Line(NamedTuple):
    """ln k = intercept − energy × β"""

    energy: float
    error: float
    intercept: float
    misfit: float
    """χ² for each degree of freedom."""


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
    by_beta = {b: k.rates[name] for b, k in found if name in k.rates and k.rates[name].forward}
    if len(by_beta) < 3:
        return None
    rates = sorted(by_beta.items(), key=lambda pair: pair[0])
    beta, k, error = np.array([(b, r.forward, r.forward_error) for b, r in rates], float).T
    points = np.array([beta, np.log(k), np.fmax(error / k, 1e-9)])
    count = next((n - 1 for n in range(3, len(k) + 1) if _bends(points[:, :n])), len(k))
    line = _line(points[:, :count])
    cautions = [rate.caution for _, rate in rates[:count] if rate.caution][:1]
    uncertainty = line.error * np.sqrt(max(line.misfit, 1))
    if count == 2:
        uncertainty = np.hypot(uncertainty, (line.energy - _line(points[:, 1:3]).energy) / 2)
        cautions.append(
            "ln k is curved in 1/T, so this is only the slope between the two highest temperatures"
        )
    return Arrhenius(
        estimator=name,
        activation_energy=line.energy,
        activation_energy_error=float(uncertainty),
        prefactor=float(np.exp(min(line.intercept, 700))),
        points=count,
        range=(float(1 / beta[count - 1]), float(1 / beta[0])),
        points_left_out=len(k) - count,
        caution="; ".join(cautions) or None,
    )


def _line(points: Array) -> _Line:
    """Return the weighted fit to [(β, ln k, its error), point]."""
    beta, log_k, error = points
    weights = error**-2
    centre, level = np.average([beta, log_k], axis=1, weights=weights)
    spread = weights @ (beta - centre) ** 2
    slope = weights @ ((beta - centre) * (log_k - level)) / spread
    misfit = weights @ (log_k - level - slope * (beta - centre)) ** 2 / max(len(beta) - 2, 1)
    return _Line(float(-slope), float(spread**-0.5), float(level - slope * centre), float(misfit))


def _bends(points: Array) -> bool:
    """Return whether the hotter and the colder part of some points have different slopes."""
    for middle in np.unique(np.linspace(1, points.shape[1] - 2, 5).round().astype(int)):
        hot, cold = _line(points[:, : middle + 1]), _line(points[:, middle:])
        allowed = _STRAIGHT * abs(hot.energy) + _PREFACTOR / points[0, 0]
        if abs(hot.energy - cold.energy) > allowed + 3 * (hot.error + cold.error):
            return True
    return False
