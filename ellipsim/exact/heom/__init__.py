"""The hierarchical equations of motion, for any number of states. See docs/quantum.md."""
