"""The exact motion of a wave packet on a grid, by the split-operator method."""
