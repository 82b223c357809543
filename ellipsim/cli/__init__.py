"""The command line: arguments and display, nothing else."""
