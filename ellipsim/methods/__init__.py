"""What the spin does in a given field, one file a method."""
