"""Rare-event sampling of rates. docs/rates.md derives the estimators."""
