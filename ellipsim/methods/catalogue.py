"""The methods by their word in a deck, found in the files of this package."""

import importlib
import pkgutil
from collections.abc import Iterator
from functools import cache
from typing import Any

import ellipsim.methods
from ellipsim.methods.base import Method


@cache
def method_classes() -> dict[str, type[Method]]:
    """Return every subclass of ``Method`` that has a ``kind`` of its own."""
    for module in pkgutil.iter_modules(ellipsim.methods.__path__):
        importlib.import_module(f"ellipsim.methods.{module.name}")
    return {cls.kind: cls for cls in _descendants(Method) if "kind" in vars(cls)}


def _descendants(cls: Any) -> Iterator[type[Method]]:
    for child in cls.__subclasses__():
        yield child
        yield from _descendants(child)
