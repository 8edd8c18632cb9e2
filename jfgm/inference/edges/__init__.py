"""From regressions to a test, a size and a rank for every pair."""
