"""How a neighbour enters a regression: the candidates, the choice among them, and their fits."""
