"""Checks that share no code with ellipsim. The benchmarks borrow them."""
