"""The spectrum task: line shapes from the correlation function of the transition dipole."""
