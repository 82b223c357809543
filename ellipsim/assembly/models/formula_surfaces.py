"""Turning the formulas of a custom model, and their gradients, into elementwise programs."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
import sympy

from ellipsim import schema
from ellipsim.algebra import Real
from ellipsim.deck.expressions import Magnitude, parse
from ellipsim.engine.tracing import trace
from ellipsim.errors import SettingError
from ellipsim.models.surfaces import FormulaSurfaces
from ellipsim.models.tabulation import Tabulation

_KEYS = ("v1", "v2", "coupling", "coupling_imag")

_UFUNCS = {sympy.atan: np.arctan, Magnitude: np.absolute} | {
    getattr(sympy, name): getattr(np, name)
    for name in ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "sign")
}


def formula_surfaces(
    table: schema.CustomModel, curves: Mapping[str, Tabulation] = {}, shift: float = 0.0
) -> FormulaSurfaces:
    """Return the surfaces that a deck's formulas describe, with ``shift`` added to V2."""
    symbols = [sympy.Symbol(f"x{k}") for k in range(len(table.coordinates))]
    names = dict(zip(table.coordinates, symbols, strict=True)) | table.parameters | dict(curves)
    build = _direct if curves else _program
    values, gradients, problems = [], [], []
    for key in _KEYS:
        try:
            values.append(parse(getattr(table, key), names))
            gradients += _gradient(values[-1], symbols)
            build([values[-1], *gradients[-len(symbols) :]], symbols)
        except ValueError as error:
            problems.append(f"model.{key}: {error}")
    if problems:
        raise SettingError(*problems)
    values[1] += shift
    return FormulaSurfaces(build(values, symbols), build(gradients, symbols), not curves)


def _gradient(formula: Any, symbols: Sequence[Any]) -> list[Any]:
    """Return the derivatives of a formula. Most terms of a long sum hold few coordinates."""
    parts: dict[Any, list[Any]] = {symbol: [] for symbol in symbols}
    for term in sympy.Add.make_args(formula):
        for symbol in term.free_symbols:
            parts[symbol].append(term.diff(symbol))
    return [sympy.Add(*parts[symbol]) for symbol in symbols]


def _program(formulas: Sequence[Any], symbols: Sequence[Any]) -> Callable[[Any], list[Real]]:
    def function(x: list[Real], results: list[Real]) -> None:
        results[:] = _evaluate_all(formulas, symbols, x)

    return trace(function, [len(symbols), len(formulas)]).evaluate


def _direct(formulas: Sequence[Any], symbols: Sequence[Any]) -> Callable[[Any], list[Real]]:
    """Return the same for formulas that hold a spline, which cannot be traced."""
    function = partial(_evaluate_all, formulas, symbols)
    with np.errstate(all="ignore"):
        function(np.ones((len(symbols), 1)))  # which refuses what is not real
    return function


def _evaluate_all(formulas: Sequence[Any], symbols: Sequence[Any], x: Any) -> list[Real]:
    known = dict(zip(symbols, x, strict=True))
    return [_evaluate(formula, known) for formula in formulas]


def _evaluate(node: Any, known: dict[Any, Real]) -> Real:
    """Return the value of a sympy expression in NumPy's operations."""
    if node in known:
        return known[node]
    if node.is_number:
        if not (node.is_real and math.isfinite(float(node))):
            raise ValueError("holds a constant that is not a finite real number")
        return float(node)
    arguments = [_evaluate(argument, known) for argument in node.args]
    if node.is_Add or node.is_Mul:
        known[node] = reduce(np.add if node.is_Add else np.multiply, arguments)
    elif node.is_Pow:
        known[node] = _power(*arguments)
    elif hasattr(node, "numeric"):
        known[node] = node.numeric(*arguments)
    elif node.func in _UFUNCS:
        known[node] = _UFUNCS[node.func](*arguments)
    else:
        raise ValueError("is not a real function of the coordinates")
    return known[node]


def _power(base: Real, exponent: Real) -> Real:
    """Return a power, by products and square roots where it can be, as they vectorize."""
    if not isinstance(exponent, float) or abs(exponent) > 64 or (2 * exponent) % 1:
        return np.power(base, exponent)
    if exponent < 0:
        return 1 / _power(base, -exponent)
    if exponent % 1:
        return np.sqrt(base) * _power(base, exponent - 0.5)
    if exponent < 2:
        return base if exponent else 1.0
    half = _power(base, exponent // 2)
    return half * half * _power(base, exponent % 2)
