"""The quantum golden rule of the spin-boson model: k = Δ² ∫ exp(2iεt − Φ(t)) dt.

Φ is the line shape of ``Spectrum``. The integral is taken along t − iτ, through the saddle point,
where it cancels least. Quanta far above the driving force cannot be emitted, so they count only by
their Franck–Condon factor; that lets τ be negative, as it is in the inverted regime.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ellipsim.algebra import Array
from ellipsim.exact.spectrum import Spectrum
from ellipsim.models.spin_boson import SpinBoson

_TOLERANCE = 1e-7
_ROUNDING = 1e-13
_CLOSED = 25.0
"""In kT. A quantum that exceeds the driving force by this much is never emitted."""


class GoldenRule(NamedTuple):
    """The forward and the backward rate, and their relative error."""

    forward: float
    backward: float
    relative_error: float
    coherence_time: float
    """∫₀^∞ |exp(−Φ)| dt along the path, over its value at t = 0, as far as it was followed."""


def golden_rule(
    model: SpinBoson, most_work: float = 5e6, heartbeat: Callable[[], None] = lambda: None
) -> GoldenRule | None:
    """Return the rates, or None if they do not settle within ``most_work`` times × panels."""
    integrand = _Integrand(model)
    step, span, best = integrand.step, integrand.shortest_span(), None
    values = np.empty(0, complex)
    while (count := int(1.3 * span / step) + 16) * len(integrand.spectrum.centres) < most_work:
        while len(values) < count:
            heartbeat()
            more = np.arange(len(values), min(count, len(values) + 8192))
            values = np.append(values, integrand(step * more))
        total, halved = (step * _windowed_sum(part) for part in (values, values[: count // 2]))
        scale = step * abs(values).sum()
        noise = _ROUNDING * scale * (1 + abs(integrand.log_height) / 10)
        if (error := abs(total - halved) + noise) < 0.01 * total:
            rate = model.delta**2 * total * np.exp(integrand.log_height)
            both = [rate, rate * np.exp(-2 * model.beta * abs(model.epsilon))]
            forward, backward = both if model.epsilon >= 0 else both[::-1]
            best = GoldenRule(float(forward), float(backward), error / total + _TOLERANCE, scale)
        if error < _TOLERANCE * total + 2 * noise:
            break
        span *= 2
    return best


def _windowed_sum(values: Array) -> float:
    """Return the sum over both signs of t, tapered so that an integrand need not have died away."""
    from scipy.special import erfc

    taper = erfc(14 * (np.linspace(0, 1, len(values)) - 0.62)) / 2
    return float(2 * values.real @ taper - values[0].real)


class _Integrand:
    """exp(2i|ε|z − Φ(z)) at z = t − iτ, divided by its value at t = 0, exp(``log_height``)."""

    def __init__(self, model: SpinBoson) -> None:
        from scipy.optimize import brentq
        from scipy.special import log_ndtr

        beta, self.gap = model.beta, 2 * abs(model.epsilon)
        ceiling = self.gap + _CLOSED / beta
        self._slowest = min(float(bath.quantiles(np.array([0.1]))[0]) for bath in model.baths)
        longest = 1e4 * max(1 / self._slowest, beta, 1 / model.width)
        self.spectrum = Spectrum(model.baths, beta, longest, ceiling * np.arange(1, 25) / 8)
        omega, weights = self.spectrum.omega, self.spectrum.weights
        log_open = log_ndtr(14 * (1.5 - omega / ceiling))
        occupied = 1 / -np.expm1(-beta * omega)  # n + 1

        def tilted(tau: float) -> Array:
            """Return (n + 1) exp(−ωτ) ± n exp(ωτ): emission plus and minus absorption."""
            emission = occupied * np.exp(np.minimum(log_open - tau * omega, 500))
            less_one = np.expm1((2 * tau - beta) * omega)
            return np.array([emission * (2 + less_one), -emission * less_one])

        def excess(tau: float) -> float:
            """Return the mean energy that the tilted bath takes up, less the driving force."""
            return float((tilted(tau)[1] * weights).sum() - self.gap)

        lowest = -1 / ceiling
        while excess(lowest) < 0 and lowest * omega[omega < 2 * ceiling].max() > -300:
            lowest *= 2
        tau = (
            lowest if excess(lowest) < 0 else brentq(excess, lowest, beta / 2, xtol=1e-4 / ceiling)
        )
        self._factors = tilted(tau) / omega
        inside = np.minimum(omega, 4 * ceiling)
        displaced = occupied * np.expm1(-tau * inside) * np.expm1((tau - beta) * inside)
        displaced = np.exp(log_open) * displaced - np.expm1(log_open) * (2 * occupied - 1)
        self.log_height = self.gap * tau - float((displaced / omega * weights).sum())
        self._spread = float(np.sqrt((self._factors[0] * omega**2 * weights).sum()))
        self.step = 2 * np.pi / self._bandwidth()

    def _bandwidth(self) -> float:
        """Return an energy, from the driving force, beyond which the tilted spectrum is nil.

        The trapezoidal rule is then exact. This is Chernoff's bound, for a share of exp(−36).
        """
        omega, weights = self.spectrum.omega, self.spectrum.weights
        held = abs(self._factors[0] * weights) > 1e-30
        quanta, counts = omega[held], abs(self._factors[0] * weights)[held]
        slopes = np.geomspace(1e-3 / max(self._spread, quanta.max()), 500 / quanta.max(), 60)
        x = np.outer(slopes, quanta)
        drift = abs(float((self._factors[1] * omega * weights).sum()) - self.gap)
        return drift + float(((36 + (np.expm1(x) - x) @ counts) / slopes).min())

    def shortest_span(self) -> float:
        """Return a time by which the integrand has died for good, or has shown its recurrences."""
        times = np.geomspace(1 / self._spread, max(50 / self._slowest, 20 / self._spread), 60)
        dead = self.spectrum.dephased(self._factors[0], times) > 30
        return float(times[dead.argmax() if dead.any() else -1])

    def __call__(self, times: Array) -> Array:
        even, odd = self.spectrum.transform(self._factors, times)
        return np.exp(even.real + 1j * (self.gap * times - odd.imag))
