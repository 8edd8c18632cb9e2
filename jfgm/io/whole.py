"""Curves in memory, read a scan at a time as a `Cohort` is, so that both give one result."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jfgm.curves import Curves, is_default_grid


@dataclass(frozen=True, eq=False)
class WholeScans:
    """Evenly sampled `curves`, each scan at its own length and time step."""

    curves: Curves

    def scan(self, index: int) -> Float[np.ndarray, "p T"]:
        return self.curves.values[index, :, : self._length(index)]

    def time_step(self, index: int) -> float:
        """NaN if no times were given."""
        if is_default_grid(self.curves.grid):
            return np.nan
        return (np.nanmax(own := self._times(index)) - np.nanmin(own)) / max(
            len(own) - 1, 1
        ) or np.nan

    @property
    def sampling(self) -> tuple[Int[np.ndarray, " n"], Float[np.ndarray, " n"]]:
        """Each scan's length and time step."""
        lengths, steps = (
            np.array([*map(of, range(len(self)))]) for of in (self._length, self.time_step)
        )
        return lengths, steps

    def take(self, subjects: Any) -> "WholeScans":
        return replace(self, curves=self.curves.take(subjects))

    @property
    def grid(self) -> Float[np.ndarray, " T"]:
        """The times of the first scan."""
        return self._times(0)

    @property
    def names(self) -> tuple[str, ...]:
        return self.curves.names

    @property
    def subjects(self) -> tuple[str, ...]:
        return self.curves.subjects

    @property
    def clusters(self) -> tuple[str, ...] | None:
        return self.curves.clusters

    @property
    def onsets(self) -> tuple[tuple[str, float], ...] | None:
        return self.curves.onsets

    @property
    def notes(self) -> tuple[str, ...]:
        return self.curves.notes

    @property
    def shape(self) -> tuple[int, ...]:
        return self.curves.shape

    def __len__(self) -> int:
        return self.shape[0]

    def _length(self, index: int) -> int:
        return self.curves.lengths[index] if self.curves.lengths else self.shape[2]

    def _times(self, index: int) -> Float[np.ndarray, " T"]:
        grid = self.curves.grid
        return (grid if grid.ndim == 1 else np.fmax.reduce(grid[index]))[: self._length(index)]
