"""Where trajectories start and what is measured on them."""
