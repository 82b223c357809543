"""The parameters and coefficients of an MCTDH operator file: arithmetic on numbers and names."""

import cmath
import re
from collections.abc import Mapping

_UNITS = {"au": 1.0, "mh": 1e-3, "ev": 1 / 27.211386245988, "mev": 1e-3 / 27.211386245988}
_UNITS |= {"cm-1": 1 / 219474.6313632, "amu": 1822.888486209}
_CONSTANTS = {"I": 1j, "PI": cmath.pi}

_TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?(?!\w)|\w+|\S")
_MOST_TOKENS = 200


def value_of(text: str, names: Mapping[str, complex]) -> complex:
    """Return "expression [, unit]" in atomic units, or raise ValueError."""
    expression, comma, unit = (part.strip() for part in text.partition(","))
    if comma and unit.lower() not in _UNITS:
        raise ValueError(f"the unit {unit[:20]} is not supported; use one of {', '.join(_UNITS)}")
    tokens = ["", *reversed(_TOKEN.findall(expression))]
    if len(tokens) > _MOST_TOKENS:
        raise ValueError("the expression is too long")
    try:
        value = _sum(tokens, _CONSTANTS | dict(names))
    except ArithmeticError:
        value = cmath.nan
    if tokens != [""]:
        raise ValueError(f"cannot read the expression {expression[:40]}")
    if not abs(value.real) + abs(value.imag) < 1e30:
        raise ValueError(f"{expression[:40]} is no finite number")
    return value * _UNITS[unit.lower() or "au"]


def _sum(tokens: list[str], names: Mapping[str, complex]) -> complex:
    value = _product(tokens, names)
    while tokens[-1] in ("+", "-"):
        value += _product(tokens, names)
    return value


def _product(tokens: list[str], names: Mapping[str, complex]) -> complex:
    value = _factor(tokens, names)
    while tokens[-1] in ("*", "/"):
        value = (
            value * _factor(tokens, names)
            if tokens.pop() == "*"
            else value / _factor(tokens, names)
        )
    return value


def _factor(tokens: list[str], names: Mapping[str, complex]) -> complex:
    if not tokens[-1]:
        raise ValueError("a number is missing")
    token = tokens.pop()
    if token in ("+", "-"):
        return _factor(tokens, names) * (1 if token == "+" else -1)
    if token == "(" or (token.upper() == "EXP" and tokens[-1] == "[" and tokens.pop()):
        value = _sum(tokens, names)
        if tokens[-1] != (")" if token == "(" else "]"):
            raise ValueError("a bracket is not closed")
        tokens.pop()
        return value if token == "(" else cmath.exp(value)
    if token in names:
        return names[token]
    if re.fullmatch(r"[0-9.]*[0-9][0-9.]*([eEdD][-+]?[0-9]+)?", token):
        return float(token.lower().replace("d", "e"))
    raise ValueError(f"{token[:30]} is no number, and no parameter that is defined above")
