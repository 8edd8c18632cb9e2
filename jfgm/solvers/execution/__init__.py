"""How the regressions are run: a plan, the one loop, working sets, and two ways to drive them."""
