"""Arrays whose axes are known, cut into one recording a sample."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jfgm.core.errors import InputError, listing
from jfgm.curves import Curves
from jfgm.io.labels import date_seconds, times_in
from jfgm.io.recordings import Recording
from jfgm.io.vocabulary import tidy


def split(
    values: np.ndarray, source: str, labels: Mapping[str, Any], *, single: bool = False
) -> list[Recording]:
    """An (n, p, T) array to its recordings."""
    if single and values.size and not labels:
        return [Recording(source=source, values=values[0].T)]
    grid, dated = labels.get("time"), False
    if grid is not None:
        grid = np.asarray(grid)
        if dated := grid.dtype.kind in "mM":
            grid = date_seconds(grid)
        elif grid.dtype.kind in "OUS":
            grid = times_in(grid.tolist())
        if grid is not None and grid.shape == values.shape[2:] and (np.diff(grid) < 0).any():
            values, grid = values[:, :, np.argsort(grid)], np.sort(grid)
    names, subjects = (
        None if labels.get(axis) is None else [tidy(x) for x in np.ravel(labels[axis]).tolist()]
        for axis in ("node", "subject")
    )
    trials = _trial_numbers(subjects) if subjects else [None] * len(values)
    samples = subjects and [f"{own}/{trial}" for own, trial in zip(subjects, trials, strict=True)]
    try:
        curves = Curves(values, grid, names, samples)
    except InputError as error:
        raise InputError(
            f"{source}: {error} If the axes are in another order, give --axes."
        ) from None
    times = [curves.grid] * len(values) if curves.grid.ndim == 1 else curves.grid.swapaxes(1, 2)
    return [
        Recording(
            source=source,
            values=curves.values[i].T.astype(values.dtype, copy=False),
            names=None if names is None else curves.names,
            times=None if grid is None else times[i],
            dated=dated,
            subject=None if subjects is None else subjects[i],
            trial=trials[i],
            position=None if single else i,
        )
        for i in range(len(values))
    ]


def _trial_numbers(subjects: Sequence[str]) -> Sequence[str | None]:
    """Where ids repeat, each sample's number among its subject's."""
    seen: Counter[str] = Counter()
    numbers = []
    for subject in subjects:
        seen[subject] += 1
        numbers.append(str(seen[subject]))
    return numbers if len(seen) < len(subjects) else [None] * len(subjects)


def unstacked(recording: Recording, count: int) -> list[Recording]:
    """The equally long scans that stand one below another in a matrix."""
    rows = len(recording.values)
    if rows % count:
        raise InputError(
            f"{recording.source} has {rows} rows, which are not {count} equally long scans. Check "
            "--stacked; if they stand side by side, give --axes node,time as well."
        )
    plain = replace(recording, times=None, row_numbers=None, empty_rows=None)
    blocks = np.split(recording.values, count)
    return [replace(plain, values=block, position=i) for i, block in enumerate(blocks)]


def as_nodes(
    recordings: Sequence[Recording], names: Sequence[Any] | None, source: str, ids: Any = None
) -> list[Recording]:
    """Matrices that each hold one node, with the subjects read as if they were nodes."""
    if len(shapes := dict.fromkeys(r.values.shape for r in recordings)) > 1:
        raise InputError(
            f"{source} is read as one matrix a node, but their shapes differ: {listing(shapes)}. "
            "For one matrix a subject, give --axes subject,time,node."
        )
    first, blocks = recordings[0], []
    for recording in recordings:
        if sorted(recording.names or ()) != sorted(first.names or ()):
            raise InputError(f"{first.source} and {recording.source} name different subjects.")
        if not np.array_equal(np.asarray(recording.times), np.asarray(first.times)):
            raise InputError(f"{first.source} and {recording.source} have different times.")
        own = {name: i for i, name in enumerate(recording.names or ())}
        blocks.append(recording.values.T[[own[name] for name in first.names or ()] or slice(None)])
    labels = {"subject": first.names if ids is None else ids, "node": names, "time": first.times}
    return [replace(r, dated=first.dated) for r in split(np.stack(blocks, axis=1), source, labels)]
