"""An operator file of MCTDH or Quantics, as far as it is a vibronic coupling model."""

import contextlib
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from ellipsim.datafiles.mctdh_numbers import value_of
from ellipsim.datafiles.vibronic_terms import MOST_MODES, LineError, VibronicTerms, check_states

_POWERS = {"1": 0, "q": 1, "q^1": 1, "q^2": 2, "q*q": 2}
_SECOND_DERIVATIVES = ("dq^2", "dq*dq")

_UNCHECKED = "line {}: {} is read as {}. Check that this is what you mean"


class _Product(NamedTuple):
    """One line of the Hamiltonian."""

    line: int
    value: complex
    places: list[tuple[int, int]] | None
    """The elements that it fills; None is the whole diagonal."""
    modes: tuple[int, ...]
    is_kinetic: bool
    """Then it is value × p²/2 of its one mode."""


def is_operator_file(text: str) -> bool:
    return bool(re.search(r"(?im)^\s*(hamiltonian|parameter)-section", text))


@contextlib.contextmanager
def _at(number: int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise LineError(number, str(error)) from None


def read_operator(text: str) -> VibronicTerms:
    terms, parameters, columns = VibronicTerms([]), dict[str, complex](), list[str]()
    rows: list[tuple[int, str]] = []
    for number, section, line in _lines(text, terms):
        if section == "parameter-section":
            name, equals, expression = line.partition("=")
            with _at(number):
                if not (equals and re.fullmatch(r"\w+", name := name.strip())):
                    raise ValueError("write a parameter as name = value, unit")
                if name in parameters:
                    raise ValueError(f"{name} is defined twice; keep one")
                parameters[name] = value_of(expression, parameters)
        elif section == "hamiltonian-section" and re.match(r"(?i)modes\s*\|", line):
            columns += [cell.strip() for cell in line.split("|")[1:] if cell.strip()]
        elif section == "hamiltonian-section":
            rows.append((number, line))
    if not (columns and rows) or len(set(columns)) < len(columns) or len(columns) > MOST_MODES:
        raise ValueError(
            "needs a HAMILTONIAN-SECTION, with a line of different modes and then the terms"
        )
    if "el" not in map(str.lower, columns):
        columns.insert(0, "el")
    terms.names = dict(enumerate(name for name in columns if name.lower() != "el"))
    products = []
    for number, line in rows:
        with _at(number):
            products.append(_product(number, line, columns, parameters, terms))
    check_states(
        states := 1 + max((max(p) for own in products for p in own.places or ()), default=0)
    )
    terms.labels = [str(n + 1) for n in range(states)]
    _enter(products, terms)
    return terms


def _lines(text: str, terms: VibronicTerms) -> Iterator[tuple[int, str, str]]:
    """Return the lines that say something, each with its number and its section."""
    section, found = "", list[tuple[int, str, str]]()
    for number, whole in enumerate(text.split("\n"), 1):
        line = whole.partition("#")[0].strip()
        if re.fullmatch(r"(?i)end-\S*(section\S*|operator)", line):
            section = ""
        elif re.fullmatch(r"(?i)\S+-section(_\S+)?", line):
            section = line.lower()
            if section.startswith("hamiltonian-section_"):
                terms.left_out.append(f"the operator {line.partition('_')[2]}")
            elif section not in (
                "op_define-section",
                "parameter-section",
                "labels-section",
                "hamiltonian-section",
            ):
                raise LineError(number, f"{line[:40]} is not supported")
        elif line.startswith("&&&") and found:
            found[-1] = (*found[-1][:2], f"{found[-1][2]} {line[3:]}")
            _warn_once(terms, number, "&&&", "continuing the line above")
        elif line.strip("-"):
            if not section:
                raise LineError(number, f"{line[:40]} stands outside any section")
            found.append((number, section, line))
    if section:
        raise ValueError(f"ends within its {section.upper()}, so it may be cut short")
    return iter(found)


def _warn_once(terms: VibronicTerms, number: int, what: str, meaning: str) -> None:
    if not any(meaning in text for text in terms.warnings):
        terms.warnings.append(_UNCHECKED.format(number, what, meaning))


def _factors(cells: list[str], count: int) -> dict[int, str]:
    """Return the operator in each column, from 0. A cell is numbered, or follows the last."""
    factors, column = {}, -1
    for cell in cells:
        if re.match(r"\d+&", cell):
            raise ValueError(
                f"|{cell.strip()[:30]} acts on two modes at once, which is not supported"
            )
        numbered = re.fullmatch(r"([0-9]{1,6})\s+(\S.*)", cell.rstrip())
        column, operator = (int(numbered[1]) - 1, numbered[2]) if numbered else (column + 1, cell)
        if operator.strip():
            if not 0 <= column < count or column in factors:
                raise ValueError(
                    f"column {column + 1} is given twice, or is not among the {count} columns"
                )
            factors[column] = operator.replace(" ", "").strip()
    return factors


def _product(
    number: int, line: str, columns: list[str], parameters: dict[str, complex], terms: VibronicTerms
) -> _Product:
    coefficient, *cells = line.split("|")
    value, places, modes, derivatives = (
        value_of(coefficient, parameters),
        None,
        list[int](),
        list[int](),
    )
    if not cells:
        raise ValueError("a term is a coefficient and its factors, as in k |1 S1&2 |3 q")
    electronic = [name.lower() for name in columns].index("el")
    for column, operator in _factors(cells, len(columns)).items():
        word, mode = operator.lower(), column - (column > electronic)
        if column == electronic and (
            pair := re.fullmatch("([sz])([1-9][0-9]{0,3})&([1-9][0-9]{0,3})", word)
        ):
            n, m = int(pair[2]) - 1, int(pair[3]) - 1
            places = [(n, m)] if n == m or pair[1] == "z" else [(n, m), (m, n)]
            if pair[1] == "z":
                _warn_once(terms, number, "Zn&m", "the one element |n⟩⟨m|")
        elif word in _POWERS and (column != electronic or word == "1"):
            modes += [mode] * _POWERS[word]
        elif column != electronic and word in ("ke", *_SECOND_DERIVATIVES):
            mass = parameters.get(f"mass_{columns[column]}", 1) or math.nan
            value, derivatives = value / mass if word == "ke" else -2 * value, [*derivatives, mode]
        else:
            raise ValueError(
                f"the operator {operator[:30]} on {columns[column]} is not supported. A vibronic "
                "model has only KE, q and q^2, and Sn&m on el"
            )
    is_off_diagonal = any(n != m for n, m in places or ())
    if len(modes) > 2 or (derivatives and (modes or derivatives[1:] or is_off_diagonal)):
        raise ValueError(
            "this term is beyond second order in q, or a kinetic coupling, and is not supported"
        )
    return _Product(number, value, places, tuple(sorted(modes + derivatives)), bool(derivatives))


def _enter(products: list[_Product], terms: VibronicTerms) -> None:
    """Find each mode's oscillator, and enter the rest in its dimensionless coordinate."""
    diagonal = [(n, n) for n in range(len(terms.labels))]
    by_modes, scales = defaultdict[tuple[int, ...], list[_Product]](list), {}
    for product in products:
        by_modes[product.modes].append(product)
    for mode, name in terms.names.items():
        kinetic = [product for product in by_modes[mode,] if product.is_kinetic]
        omega, scales[mode] = _oscillator(name, kinetic, by_modes[mode, mode], diagonal)
        terms.frequencies[mode] = omega
        for n, _ in diagonal:
            terms.add(n, n, (mode, mode), -omega / 2)
    matrix, lines = defaultdict[tuple[int, int, tuple[int, ...]], complex](complex), {}
    for product in (product for product in products if not product.is_kinetic):
        for n, m in product.places or diagonal:
            matrix[n, m, product.modes] += product.value * math.prod(
                scales[k] for k in product.modes
            )
            lines[n, m, product.modes] = product.line
    for (n, m, modes), value in matrix.items():
        if abs(value - matrix.get((m, n, modes), 0).conjugate()) > 1e-9 * abs(value):
            raise LineError(
                lines[n, m, modes], "this term lacks its conjugate, so H is not Hermitian"
            )
        if n >= m:
            terms.add(n, m, modes, value)
    for term, value in list(terms.values.items()):
        if len(term[2]) == 2 and abs(value) < 1e-12 * terms.frequencies[term[2][0]]:
            del terms.values[term]


def _oscillator(
    name: str, kinetic: list[_Product], squares: list[_Product], diagonal: list[tuple[int, int]]
) -> tuple[float, float]:
    """Return ω and the length unit of a p²/2 + b q², the ground state's oscillator."""

    def shared(products: list[_Product]) -> float:
        """Return their sum, if that is above zero and the same on every state."""
        sums = [
            sum(p.value for p in products if place in (p.places or diagonal)) for place in diagonal
        ]
        is_same = all(abs(total - sums[0].real) < 1e-9 * abs(sums[0]) for total in sums)
        return max(sums[0].real, 0) if is_same else 0.0

    if not (a := shared(kinetic)):
        raise ValueError(f"the mode {name} needs a kinetic energy KE, the same on every state")
    if any(abs(2 * product.value - a) < 1e-6 * a for product in squares):
        return a, 1.0
    if not (b := shared([product for product in squares if not product.places]) or shared(squares)):
        raise ValueError(
            f"the mode {name} needs a term in q^2 that all states share, which gives the ground "
            "state's oscillator"
        )
    return math.sqrt(2 * a * b), (a / (2 * b)) ** 0.25
