"""Ways to choose one graph from a path."""
