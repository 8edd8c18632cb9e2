"""The checks that all input passes: that it was read the right way, and that its values serve."""
