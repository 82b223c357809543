"""Answers that need no trajectories."""
