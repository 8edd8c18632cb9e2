"""A small, seeded version of every accuracy table. `rows.py` lists what is measured."""

from experiments.scoreboard.command import main

__all__ = ["main"]
