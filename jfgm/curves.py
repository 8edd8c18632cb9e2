"""The data: curves from n subjects at p nodes."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jaxtyping import Float

from jfgm.core.checks import distinct_names, sample_labels
from jfgm.core.errors import InputError, span

__all__ = ["Curves"]

# Curves that have more than this share of a grid's points count as observed on that grid.
DENSE = 0.4
_QUIET = np.uint64(1 << 51)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Curves:
    """Curves from n subjects at p nodes, held on the host in float64.

    Only shapes, times and names are checked here; `jfgm.read` and `jfgm.fit` check the values.

    Args:
        values: (n, p, T) numbers; NaN or a mask marks a missing point.
        grid: The times in any unit: (T,) and increasing, (n, T) for one grid a subject, or (n, p,
            T) for one a curve. By default 1/T, 2/T, ..., 1.
        names: p distinct node names. By default "0", "1", ...
        subjects: n distinct subject ids. By default "0", "1", ...
        notes: Warnings to carry into the results, as text.
        clusters: n labels. Samples with one label, such as one person's trials or runs, are not
            independent.
        lengths: n numbers of points, for evenly sampled scans that are to be used whole. Each scan
            stands at the start of its row of `values`, and what follows it is no gap.
        onsets: n pairs of a recording's name and a time, for samples that were cut from longer
            recordings. The errors then allow for the dependence of samples that lie close in time.

    Attributes:
        values: (n, p, T), with NaN where a point is missing. Copy it before you change it.
        grid: Increasing times: (T,) when all curves share them, otherwise (n, p, T), with NaN where
            a curve has no point.
        names: The p node names, as text.
        subjects: The n subject ids, as text.
        notes: The warnings met while reading and checking.
        clusters: The n labels as text, or None.
        lengths: The n lengths of whole scans, or None.
        onsets: Each sample's recording and its start there, or None.

    Example:
        >>> import numpy as np
        >>> import jfgm
        >>> values = np.random.default_rng(0).normal(size=(8, 2, 5))
        >>> curves = jfgm.Curves(values, grid=[0, 1, 2, 4, 8], names=["hip", "knee"])
        >>> curves
        Curves(8 subjects, 2 nodes, 5 time points)
        >>> curves.take([0, 3]).subjects
        ('0', '3')
    """

    values: Float[np.ndarray, "n p T"]
    grid: Float[np.ndarray, "*curves T"]
    names: tuple[str, ...]
    subjects: tuple[str, ...]
    notes: tuple[str, ...]
    # The defaults serve pickles that lack these fields.
    clusters: tuple[str, ...] | None = None
    lengths: tuple[int, ...] | None = None
    onsets: tuple[tuple[str, float], ...] | None = None

    def __init__(
        self,
        values: Any,
        grid: Any = None,
        names: Iterable[Any] | None = None,
        subjects: Iterable[Any] | None = None,
        notes: Iterable[str] = (),
        clusters: Iterable[Any] | None = None,
        lengths: Iterable[int] | None = None,
        onsets: Iterable[tuple[Any, float]] | None = None,
    ) -> None:
        values = as_numbers(values, "The curves")
        if values.ndim != 3 or 0 in values.shape:
            raise InputError(
                f"The curves must have shape (subjects, nodes, time points), not {values.shape}."
            )
        values, grid = _with_grid(values, grid)
        for field, content in {
            "values": _frozen(values),
            "grid": _frozen(grid),
            "names": distinct_names(names, values.shape[1]),
            "subjects": distinct_names(subjects, values.shape[0], "subject"),
            "notes": tuple(notes),
            "clusters": None if clusters is None else sample_labels(clusters, values.shape[0]),
            "lengths": None if lengths is None else _checked_lengths(lengths, values),
            "onsets": None if onsets is None else _checked_onsets(onsets, len(values)),
        }.items():
            object.__setattr__(self, field, content)

    @property
    def shape(self) -> tuple[int, ...]:
        """(subjects, nodes, time points)."""
        return self.values.shape

    def take(self, subjects: Any) -> "Curves":
        """Some of the subjects.

        Args:
            subjects: Positions from 0, a slice, or an (n,) mask. No position may occur twice.

        Returns:
            The curves of those subjects in that order, with their ids and clusters.
        """
        rows = np.arange(self.shape[0])[subjects]
        grid = self.grid if self.grid.ndim == 1 else self.grid[rows]
        ids = [self.subjects[row] for row in rows]
        clusters = self.clusters and [self.clusters[row] for row in rows]
        lengths = self.lengths and [self.lengths[row] for row in rows]
        onsets = self.onsets and [self.onsets[row] for row in rows]
        return Curves(
            self.values[rows], grid, self.names, ids, self.notes, clusters, lengths, onsets
        )

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        n, p, length = self.shape
        who = f"samples in {len(set(self.clusters))} clusters" if self.clusters else "subjects"
        return f"Curves({n} {who}, {p} nodes, {span(*self.lengths or [length])} time points)"


def as_numbers(data: Any, what: str) -> np.ndarray:
    """`data` as float64, masked entries as NaN; refuses what a cast would change in silence."""
    try:
        array = np.asanyarray(data)
        if array.dtype.kind in "cMmUS":
            raise TypeError(f"found values of type {array.dtype}")
        with np.errstate(invalid="ignore"):
            numbers = np.asarray(np.ma.filled(array.astype(np.float64, copy=False), np.nan))
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{what} must be an array of real numbers: {error}") from None
    # R's NA is a signalling NaN, which makes NumPy warn, and misleads fmax.
    missing = np.isnan(numbers)
    signalling = missing.any() and not (numbers[missing].view(np.uint64) & _QUIET).all()
    return np.where(missing, np.nan, numbers) if signalling else numbers


def on_common_grid(curves: Curves) -> Curves:
    """Per-curve grids merged into one, with gaps, where they are large parts of the same grid."""
    if curves.grid.ndim == 1:
        return curves
    timed = ~np.isnan(curves.grid)
    times, position = np.unique(curves.grid[timed], return_inverse=True)
    # Times that differ only by rounding are the same time.
    new = np.diff(times, prepend=-np.inf) > 1e-9 * np.ptp(times) if times.size else times > 0
    if timed.sum() <= DENSE * timed.any(axis=2).sum() * new.sum():
        return curves
    values = np.full((*curves.shape[:2], new.sum()), np.nan)
    values[(*np.nonzero(timed)[:2], (np.cumsum(new) - 1)[position])] = curves.values[timed]
    return replace(curves, values=values, grid=times[new])


def default_grid(length: int) -> Float[np.ndarray, " T"]:
    return np.arange(1, length + 1) / length


def is_default_grid(grid: np.ndarray) -> bool:
    """Whether no times were given."""
    return np.array_equal(grid, default_grid(grid.shape[-1]))


def _checked_lengths(lengths: Iterable[int], values: np.ndarray) -> tuple[int, ...]:
    counts, (samples, _, room) = np.array(list(lengths)), values.shape
    if (
        counts.shape != (samples,)
        or counts.dtype.kind not in "iu"
        or not 0 < counts.min() <= counts.max() <= room
    ):
        raise InputError(f"lengths must be {samples} whole numbers from 1 to {room}.")
    for row, count in enumerate(counts):
        if not np.isnan(values[row, :, count:]).all():
            raise InputError(
                f"The scan at position {row} has values beyond its length, {count}. Pad with NaN."
            )
    return tuple(counts.tolist())


def _checked_onsets(onsets: Iterable[Any], samples: int) -> tuple[tuple[str, float], ...]:
    with suppress(TypeError, ValueError):
        pairs = tuple((str(recording), float(time)) for recording, time in onsets)
        if len(pairs) == samples and np.isfinite([time for _, time in pairs]).all():
            return pairs
    raise InputError(f"onsets must be {samples} pairs of a recording's name and a finite time.")


def _frozen(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view


def _with_grid(values: np.ndarray, grid: Any) -> tuple[np.ndarray, np.ndarray]:
    """Check the grid; sort per-curve grids, and reduce them to one where all agree."""
    n, _, length = values.shape
    if grid is None:
        return values, default_grid(length)
    grid = as_numbers(grid, "The grid")
    if grid.shape == (n, length):
        grid = np.broadcast_to(grid[:, None, :], values.shape)
    if grid.shape == values.shape:
        if (~np.isfinite(grid) & ~np.isnan(values)).any():
            raise InputError("The grid lacks a finite time for a point that has a value.")
        grid = np.where(np.isfinite(grid), grid, np.nan)
        order = np.argsort(grid, axis=2)
        values, grid = (np.take_along_axis(array, order, axis=2) for array in (values, grid))
        if len(ties := np.argwhere(np.diff(grid, axis=2) == 0)):
            subject, node, point = ties[0]
            raise InputError(
                f"The grid holds time {grid[subject, node, point]:g} twice for the subject at "
                f"position {subject} and the node at position {node}."
            )
        return values, grid[0, 0].copy() if (grid == grid[:1, :1]).all() else grid
    if grid.shape != (length,):
        raise InputError(
            f"The grid has shape {grid.shape}; curves of shape {values.shape} need ({length},), "
            f"({n}, {length}) for one grid a subject, or {values.shape} for one a curve."
        )
    if not np.isfinite(grid).all() or (np.diff(grid) <= 0).any():
        raise InputError("The grid must be finite and strictly increasing.")
    return values, grid
