"""Finding the methods and the tasks, so that a new one needs no entry in any list."""

import importlib
import pkgutil
import types
from functools import cache
from typing import Any


@cache
def _import_all(package: types.ModuleType) -> None:
    for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        importlib.import_module(module.name)


def declared_kinds(package: types.ModuleType, base: type) -> list[Any]:
    """Return the descendants of a class that set their own ``kind``, once a package is imported."""
    _import_all(package)
    found: list[type] = base.__subclasses__()
    for cls in found:
        found += cls.__subclasses__()
    return [cls for cls in dict.fromkeys(found) if "kind" in vars(cls)]
