"""The tasks by their word in a deck, found in the folders of this package."""

from importlib import import_module
from importlib.util import find_spec

import ellipsim.tasks
from ellipsim.analysis.report import Report
from ellipsim.discovery import declared_kinds
from ellipsim.results.record import Record
from ellipsim.schema.config import Config
from ellipsim.tasks.base import Task


def task_class(kind: str) -> type[Task]:
    """A task with a folder of its name is found without loading the others."""
    own = f"ellipsim.tasks.{kind}"
    package = import_module(own) if find_spec(own) else ellipsim.tasks
    package = package if hasattr(package, "__path__") else ellipsim.tasks
    return next(cls for cls in declared_kinds(package, Task) if cls.kind == kind)


def report_class(config: Config) -> type[Report]:
    return task_class(config.task).report(config)


def report_of(record: Record) -> Report:
    """Return a record as its task reads it."""
    return report_class(record.config)(record)
