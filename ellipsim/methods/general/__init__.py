"""Trajectories on any matrix V̂(x): for wave packets, and where no faster special case applies."""
