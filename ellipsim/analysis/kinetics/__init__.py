"""From running rates k(t) to the one rate constant to believe, for any task that gives them."""
