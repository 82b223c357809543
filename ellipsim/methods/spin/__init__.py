"""Trajectories for two states, whose electronic state is a spin in the field H(x)."""
