"""Batches, seeds, workers and checkpoints."""
