"""The functions that a formula may use, each for numbers and for sympy."""

import math
from collections.abc import Callable
from functools import cache, partial, reduce
from typing import Any, NamedTuple

import numpy as np
import sympy

from ellipsim.algebra import Real
from ellipsim.models.tabulation import Tabulation


class Function(NamedTuple):
    numeric: Callable[..., float]
    symbolic: Any
    takes_several: bool = False


def _real_function(name: str, numeric: Any, slope: Callable[..., Any]) -> Any:
    """Return a function for sympy, whose own would have to prove that its argument is real.

    ``numeric`` is elementwise. ``slope`` takes the argument to derive by, and then any other.
    """

    def fdiff(self: Any, argindex: int = 1) -> Any:
        return slope(*self.args[:: 1 if argindex == 1 else -1])

    return type(name, (sympy.Function,), {"numeric": staticmethod(numeric), "fdiff": fdiff})


def _step(x: Real) -> Real:
    return (1 + np.sign(x)) / 2


@cache
def _erfcx_series() -> list[float]:
    """Return Chebyshev's coefficients of exp(x²) erfc x in (2 − x)/(2 + x), for x ≥ 0."""
    from scipy.special import erfcx

    return np.polynomial.chebyshev.chebinterpolate(
        lambda t: erfcx(2 * (1 - t) / (1 + t)), 26
    ).tolist()


def _erf(x: Real) -> Real:
    """Return erf x to 1e-14, by operations that both back ends have."""
    t, (first, *others) = (2 - np.abs(x)) / (2 + np.abs(x)), _erfcx_series()
    last, before = 0.0, 0.0
    for coefficient in reversed(others):  # Clenshaw's recurrence
        last, before = 2 * t * last - before + coefficient, last
    return np.sign(x) * (1 - np.exp(-x * x) * (t * last - before + first))


Sign = _real_function("Sign", np.sign, lambda x: sympy.S.Zero)
Step = _real_function("Step", _step, lambda x: sympy.S.Zero)
Magnitude = _real_function("Magnitude", np.absolute, Sign)
Larger = _real_function("Larger", np.maximum, lambda own, other: Step(own - other))
Smaller = _real_function("Smaller", np.minimum, lambda own, other: Step(other - own))
Erf = _real_function("Erf", _erf, lambda x: 2 / math.sqrt(math.pi) * sympy.exp(-(x**2)))


@cache
def curve_function(curve: Tabulation, order: int = 0) -> Any:
    """Return a curve from a file, or its derivative, as a function for sympy."""
    name, numeric = f"curve_{id(curve)}_{order}", partial(curve, order=order)
    return _real_function(name, numeric, lambda x: curve_function(curve, order + 1)(x))


_STANDARD = ("exp", "log", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh", "atan")
FUNCTIONS = {name: Function(getattr(math, name), getattr(sympy, name)) for name in _STANDARD} | {
    "ln": Function(math.log, sympy.log),
    "arctan": Function(math.atan, sympy.atan),
    "abs": Function(abs, Magnitude),
    "sign": Function(np.sign, Sign),
    "step": Function(_step, Step),
    "erf": Function(math.erf, Erf),
    "min": Function(min, lambda *values: reduce(Smaller, values), takes_several=True),
    "max": Function(max, lambda *values: reduce(Larger, values), takes_several=True),
}
