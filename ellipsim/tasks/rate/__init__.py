"""Rare-event sampling of rates. docs/rate-theory.md derives the estimators."""
