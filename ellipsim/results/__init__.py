"""Storing results: sums, the record, its file, and merging."""
