"""From a deck to the jobs that it asks for, all checked before any runs."""

import json
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from ellipsim.deck.build import build_job
from ellipsim.deck.keys import dotted, normalized, with_values
from ellipsim.deck.sweep import sweep_axes, sweep_points
from ellipsim.deck.text import LARGEST_DECK, parse_toml, read_text
from ellipsim.deck.validation import validate
from ellipsim.errors import InputError, RunError, SettingError
from ellipsim.runner.job import Job

DeckSource = str | os.PathLike[str] | Mapping[str, Any]
T = TypeVar("T")


def read_jobs(
    deck: DeckSource, overrides: Mapping[str, Any] | None = None, backend: str = "auto"
) -> list[Job]:
    """Return the one job of a deck, or a job for each point of its sweep."""
    try:
        if isinstance(deck, Mapping):
            tables, folder = normalized(deck), Path()
            text = "".join(f"{json.dumps(key)} = {_toml(value)}\n" for key, value in tables.items())
        elif "\n" in str(deck):
            raise InputError("a deck is a path or a mapping; parse its text with tomllib.loads")
        else:
            text, folder = read_text(Path(deck), LARGEST_DECK), Path(deck).parent
            tables = normalized(parse_toml(text))
        return _jobs(tables, overrides or {}, text, folder, backend)
    except SettingError as error:
        raise error.naming("the deck" if isinstance(deck, Mapping) else str(deck)) from None


def _jobs(
    tables: dict[str, Any], overrides: Mapping[str, Any], text: str, folder: Path, backend: str
) -> list[Job]:
    tables = with_values(tables, overrides)
    is_sweep = "sweep" in tables and tables["sweep"] != {}
    axes = sweep_axes(tables.pop("sweep", {}))
    pinned = set(map(dotted, overrides))
    points = sweep_points({key: values for key, values in axes.items() if key not in pinned})
    settings = _each(points, lambda name: validate(with_values(tables, points[name])))
    jobs = _each(points, lambda name: build_job(settings[name], folder, backend))
    return [
        replace(job, deck=text, name=(name or "point") if is_sweep else "", sweep=points[name])
        for name, job in jobs.items()
    ]


def _each(names: Iterable[str], function: Callable[[str], T]) -> dict[str, T]:
    """Apply a function to every point, and report each distinct problem once."""
    done: dict[str, T] = {}
    places: dict[str, list[str]] = {}
    for name in names:
        try:
            done[name] = function(name)
        except SettingError as error:
            for problem in error.problems:
                places.setdefault(problem, []).append(name)
        except RunError as error:
            raise RunError(f"at {name}: {error}" if name else str(error)) from None
    if places:
        raise SettingError(*(problem + _where(at) for problem, at in places.items()))
    return done


def _where(names: list[str]) -> str:
    others = f" and {len(names) - 1} more" if len(names) > 1 else ""
    return f" (at {names[0]}{others})" if names[0] else ""


def _toml(value: Any) -> str:
    """Return a value as inline TOML, for the record of a deck that was given as a mapping."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {_toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False, default=str)
