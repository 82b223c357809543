"""Thermal sampling of the nuclei: finding the wells, and drawing positions and momenta."""
