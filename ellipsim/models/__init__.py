"""The models: V̂(x) for N states, and their baths. None has a temperature."""
