"""What is measured. Each folder is one task, from its trajectories to its figure."""
