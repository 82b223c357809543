"""The methods without trajectories."""
