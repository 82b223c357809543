"""The tasks by their word in a deck, found in the folders of this package."""

import ellipsim.tasks
from ellipsim.analysis.report import Report
from ellipsim.discovery import declared_kinds
from ellipsim.results.record import Record
from ellipsim.schema.config import Config
from ellipsim.tasks.base import Task


def task_class(kind: str) -> type[Task]:
    return next(cls for cls in declared_kinds(ellipsim.tasks, Task) if cls.kind == kind)


def report_class(config: Config) -> type[Report]:
    return task_class(config.task).report(config)


def report_of(record: Record) -> Report:
    """Return a record as its task reads it."""
    return report_class(record.config)(record)
