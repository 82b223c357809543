"""Where trajectories begin: thermal ensembles, umbrellas, and a chosen electronic state."""
