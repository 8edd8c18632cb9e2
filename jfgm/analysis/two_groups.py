"""Two groups of curves as one set, with the same nodes and times."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jfgm.analysis.fitting import check_size, gathering
from jfgm.core.checks import node_order, sample_labels
from jfgm.core.errors import InputError, with_cases
from jfgm.curves import Curves
from jfgm.inference.groups.variable import Variable
from jfgm.io import Cohort, as_curves
from jfgm.io.participants.user_tables import in_sample_order
from jfgm.io.whole import WholeScans
from jfgm.projection.completion import complete


class TwoGroups(NamedTuple):
    """Both groups: complete `Curves`, or both as scans; and the same before any was completed."""

    groups: Sequence[Any]
    inputs: Sequence[Any]

    @classmethod
    def of(cls, first: Any, second: Any, *, grid: Any, names: Any) -> "TwoGroups":
        """Two cohorts stay in their files if they list the same nodes in the same order."""
        in_files = isinstance(first, Cohort) and isinstance(second, Cohort)
        if in_files := in_files and grid is None and first.names == second.names:
            first, second = (
                gathering(g if names is None else g.renamed(names)) for g in (first, second)
            )
        else:
            first, second = (as_curves(g, grid=grid, names=names) for g in (first, second))
        check_size(first, "The first group")
        check_size(second, "The second group")
        if in_files:
            return cls((first, second), (first, second))
        second = _in_order(second, first.names)
        if first.lengths or second.lengths:
            return cls((WholeScans(first), WholeScans(second)), (first, second))
        return cls(_completed(first, second), (first, second))

    @property
    def rows(self) -> list[Int[np.ndarray, " _"]]:
        sizes = [group.shape[0] for group in self.groups]
        return np.split(np.arange(sum(sizes)), sizes[:1])

    def variable(self) -> Variable:
        """The second group is the reference, so that an effect is the first's less the second's."""
        is_first = np.repeat([True, False], [len(rows) for rows in self.rows])
        labels = np.where(is_first, "first", "second")
        return Variable("group", labels, ("second", "first"), 1.0 * is_first[:, None])

    def together(self) -> Any:
        first, second = self.groups
        own = [getattr(group, "onsets", None) for group in self.groups]
        onsets = own[0] and own[1] and own[0] + own[1]
        if not isinstance(first, Curves):
            return _Cohorts(first, second, self.subjects, onsets)
        values = np.concatenate([_standardised(group.values) for group in self.groups])
        # A node that is flat in one group has nothing to be compared with.
        values *= np.all([values[rows].any(axis=(0, 2)) for rows in self.rows], axis=0)[:, None]
        notes = first.notes + second.notes
        return Curves(values, first.grid, first.names, self.subjects, notes, onsets=onsets)

    @property
    def subjects(self) -> list[str]:
        """Where the groups use the same ids, as unnamed samples do, the group's name goes first."""
        first, second = (group.subjects for group in self.groups)
        if set(first).isdisjoint(second):
            return [*first, *second]
        return [f"first {each}" for each in first] + [f"second {each}" for each in second]

    def pairing_notes(self) -> list[str]:
        """Ids that both groups have, other than mere numbers, suggest a paired design."""
        first, second = (group.subjects for group in self.groups)
        both = [each for each in first if each in second and not each.isdigit()]
        if not both:
            return []
        note = (
            "Both groups have the same ids, and were taken as independent. If they are the same "
            "subjects, pass clusters=(first.subjects, second.subjects)"
        )
        return [with_cases(note, both, "id")]

    def stacked(self, given: Any, what: str) -> Any:
        """What was given for each group, or already for both, as one with a row a sample."""
        if not (isinstance(given, tuple | list) and len(given) == 2):
            return in_sample_order(given, what, self.subjects)
        if all(part is None for part in given):
            return None
        given = [
            in_sample_order(part, what, group.subjects, group.clusters)
            for part, group in zip(given, self.groups, strict=True)
        ]
        for part, rows in zip(given, self.rows, strict=True):
            if isinstance(part, dict) or not hasattr(part, "__len__") or len(part) != len(rows):
                raise InputError(
                    f"{what} must be a pair of tables, arrays or lists, with {len(self.rows[0])} "
                    f"entries for the first group and {len(self.rows[1])} for the second."
                )
        if all(hasattr(part, "iloc") for part in given):
            import pandas

            return pandas.concat(given, ignore_index=True)
        if all(isinstance(part, tuple | list) for part in given):
            return [*given[0], *given[1]]
        try:
            return np.concatenate(given)
        except ValueError as error:
            raise InputError(f"The two groups' {what} differ in shape: {error}") from error

    def clusters(self, given: Any) -> tuple[str, ...] | None:
        """The labels that were given, or else those that the curves carry."""
        if (given := self.stacked(given, "clusters")) is not None:
            return sample_labels(given, sum(map(len, self.rows)))
        if all(group.clusters is None for group in self.groups):
            return None
        own = [
            label for group in self.groups for label in group.clusters or [None] * group.shape[0]
        ]
        return tuple(label or subject for label, subject in zip(own, self.subjects, strict=True))


class _Cohorts:
    """Two sets of scans that read as one."""

    clusters = None

    def __init__(self, first: Any, second: Any, subjects: Sequence[str], onsets: Any) -> None:
        self.first, self.second, self.onsets = first, second, onsets
        self.names, self.grid = first.names, first.grid
        self.subjects = tuple(subjects)
        self.shape = (len(self), *first.shape[1:])

    @property
    def notes(self) -> tuple[str, ...]:
        return self.first.notes + self.second.notes

    def scan(self, index: int) -> Float[np.ndarray, "p T"]:
        later = index - len(self.first)
        return self.first.scan(index) if later < 0 else self.second.scan(later)

    def time_step(self, index: int) -> float:
        later = index - len(self.first)
        return self.first.time_step(index) if later < 0 else self.second.time_step(later)

    def __len__(self) -> int:
        return len(self.first) + len(self.second)


def _standardised(values: Float[np.ndarray, "n p T"]) -> Float[np.ndarray, "n p T"]:
    """Without the group's mean curves and units, which float32 might not see past."""
    values = values - values[:1]  # a constant then becomes exactly zero
    values -= values.mean(axis=0, keepdims=True)
    waves = values - values.mean(axis=2, keepdims=True) if values.shape[2] > 2 else values
    sizes = np.abs(waves).mean(axis=2, keepdims=True)
    size = np.median(sizes, axis=0, keepdims=True)
    size = np.where(size > 0, size, np.abs(values).max(axis=(0, 2), keepdims=True))
    return values / np.where(size > 0, size, 1)


def _in_order(curves: Curves, names: tuple[str, ...]) -> Curves:
    order = node_order(curves.names, names, "The groups")
    times = curves.grid if curves.grid.ndim == 1 else curves.grid[:, order]
    return replace(curves, values=curves.values[:, order], grid=times, names=names)


def _completed(first: Curves, second: Curves) -> list[Curves]:
    if first.grid.ndim > 1 or second.grid.ndim > 1:
        return _completed_together(first, second)
    span = np.ptp(first.grid)
    if first.shape[2] != second.shape[2] or np.abs(first.grid - second.grid).max() > 1e-6 * span:
        raise InputError(
            "The groups must share their time points, but the first has "
            f"{_span(first.grid)} and the second {_span(second.grid)}. To use long series whole, "
            "read each group with lengths='whole'."
        )
    groups = [complete(first), complete(second)]
    same = groups[0].shape[2] == groups[1].shape[2]
    return groups if same else _completed_together(first, second)


def _completed_together(first: Curves, second: Curves) -> list[Curves]:
    """Curves with times of their own get a common grid only if they are completed as one set."""
    length, size = max(first.shape[2], second.shape[2]), first.shape[0]

    def stacked(field: str) -> np.ndarray:
        parts = [np.broadcast_to(getattr(group, field), group.shape) for group in (first, second)]
        widths = [((0, 0), (0, 0), (0, length - part.shape[2])) for part in parts]
        return np.concatenate(
            [np.pad(*each, constant_values=np.nan) for each in zip(parts, widths, strict=True)]
        )

    both = complete(Curves(stacked("values"), stacked("grid"), first.names))
    return [
        replace(group, values=values, grid=both.grid, notes=group.notes + both.notes)
        for group, values in zip((first, second), np.split(both.values, [size]), strict=True)
    ]


def _span(grid: Float[np.ndarray, " T"]) -> str:
    return f"{len(grid)} from {grid[0]:g} to {grid[-1]:g}"
