"""The thermal correlation functions K_ij(t) of the Pauli operators."""
