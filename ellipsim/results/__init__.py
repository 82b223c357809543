"""Statistics, the result file, and what is derived from it."""
