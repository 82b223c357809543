"""The density matrix after a start from one electronic state."""
