"""Operators as matrices on the scores, and the columns that they make of a neighbour."""
