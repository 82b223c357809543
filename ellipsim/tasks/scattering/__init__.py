"""Where a wave packet leaves, and on which adiabatic state."""
