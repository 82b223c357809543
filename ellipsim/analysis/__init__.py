"""Interpreting results: averages, plateaus, rate constants, cautions and comparisons."""
