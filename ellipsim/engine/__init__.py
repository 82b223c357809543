"""The time step, for a batch of trajectories."""
