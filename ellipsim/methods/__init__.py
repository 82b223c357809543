"""The methods, one file each: mappings of the spin for trajectories, and solvers."""
