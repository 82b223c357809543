"""Trajectories for any number of states, whose electronic state is a vector of amplitudes."""
