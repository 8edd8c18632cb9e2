"""From scores to tests: nuisance, hidden signals, and the tests of edges and groups."""
