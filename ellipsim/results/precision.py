"""The one number by which a run's precision is judged."""

from ellipsim.results.record import Record, published
from ellipsim.results.statistics import Sums


def largest_error(record: Record, sums: Sums) -> float:
    """Return the largest standard error that ``sums`` give the record's estimates."""
    return max(float(published(sums, name).error.max()) for name in record.shapes())
