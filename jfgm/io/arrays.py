"""Arrays, and lists of matrices, to recordings."""

import math
import re
import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jfgm.core.errors import InputError
from jfgm.core.memory import require_memory
from jfgm.curves import Curves, as_numbers, listing
from jfgm.io.options import Options
from jfgm.io.recordings import Recording
from jfgm.io.tables.cells import date_seconds, missing_numbers
from jfgm.io.vocabulary import axis_named, tidy

AXES = ("subject", "node", "time")
# Bytes of memory for one value: itself in float64, and the copies that stacking and checking make.
VALUE_COST = 40


def require_room(shape: Sequence[int], source: str) -> None:
    require_memory(
        VALUE_COST * math.prod(map(int, shape)),
        f"Reading {source}, of shape {tuple(map(int, shape))},",
        "Use fewer subjects, nodes or time points.",
    )


def is_instance(value: Any, module: str, *classes: str) -> bool:
    """`isinstance` that imports nothing: whoever holds such an object has loaded its library."""
    library = sys.modules.get(module)
    return library is not None and isinstance(value, tuple(getattr(library, c) for c in classes))


def array_recordings(
    array: Any, source: str, options: Options, labels: Mapping[str, Any] | None = None
) -> list[Recording]:
    """The recordings in a 3-D array, or the one in a matrix. `labels` are keyed by axis."""
    order, labels = options.axis_order, dict(labels or {})
    if is_instance(array, "xarray", "DataArray"):
        order = order or _order_of(array, source)
    if hasattr(array, "shape"):
        require_room(array.shape, source)
    single_precision = type(array) is np.ndarray and array.dtype == np.float32
    values = array if single_precision else as_numbers(array, source)
    if values.ndim not in (2, 3):
        raise InputError(
            f"{source} has shape {values.shape}. Give an array (subjects, nodes, time points), "
            "or one matrix (time points, nodes) a subject."
        )
    if values.ndim == 2:
        order = tuple(axis for axis in order if axis != "subject") or ("time", "node")
    elif len(order) == 2:
        raise InputError(f"{source} has shape {values.shape}, so --axes must name three axes.")
    order = order or AXES
    if is_instance(array, "xarray", "DataArray"):
        named = zip(order, array.dims, strict=True)
        labels = {axis: array[dim].values for axis, dim in named if dim in array.coords} | labels
    if sentinels := missing_numbers(options):
        values = np.where(np.isin(values, sentinels), np.nan, values)
    single = values.ndim == 2
    values = values.transpose([order.index(axis) for axis in AXES if axis in order])
    return split(values[None] if single else values, source, labels, single=single)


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
            grid = _numbers_or_none(grid)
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


def _numbers_or_none(grid: np.ndarray) -> np.ndarray | None:
    """R keeps an axis's times as text; labels such as t1 and t2 say no more than their order."""
    try:
        return grid.astype(float)
    except (TypeError, ValueError):
        return None


def _order_of(array: Any, source: str) -> tuple[str, ...]:
    order = [axis_named(dim) for dim in array.dims]
    if array.ndim not in (2, 3) or all(re.fullmatch(r"dim_\d", str(dim)) for dim in array.dims):
        return ()
    absent = [axis for axis in AXES[-array.ndim :] if axis not in order]
    if len(absent) > 1 or len(absent) != order.count(None):
        raise InputError(
            f"{source}: cannot tell which of the dimensions {listing(array.dims)} is "
            f"{' and which '.join(absent)}. Rename them, or give their order with --axes."
        )
    return tuple(axis or absent[0] for axis in order)


def node_list_recordings(
    matrices: Mapping[str, Any] | Sequence[Any],
    source: str,
    options: Options,
    labels: Mapping[str, Any],
) -> list[Recording]:
    """A list whose first axis is not the subjects', such as R's p matrices n x T."""
    items = list(matrices.values() if isinstance(matrices, Mapping) else matrices)
    if len(shapes := dict.fromkeys(np.shape(item) for item in items)) > 1:
        raise InputError(
            f"{source} is read as one matrix a {options.axis_order[0]}, but their shapes differ: "
            f"{listing(shapes)}. For one matrix a subject, give --axes subject,time,node."
        )
    found: dict[str, Any] = {}
    if all(is_instance(item, "xarray", "DataArray") for item in items) and items[0].ndim == 2:
        for axis, dim in zip(options.axis_order[1:], items[0].dims, strict=True):
            if all(dim in item.coords for item in items):
                found[axis] = own = items[0][dim].values
                if any(sorted(item[dim].values) != sorted(own) for item in items):
                    raise InputError(f"{source}: the matrices name different {axis}s.")
                items = [i if (i[dim].values == own).all() else i.sel({dim: own}) for i in items]
    if isinstance(matrices, Mapping):
        found[options.axis_order[0]] = list(matrices)
    require_room((len(items), *np.shape(items[0])), source)
    stacked = np.stack([as_numbers(item, source) for item in items])
    if stacked.ndim != 3:
        raise InputError(f"{source} must be a list of matrices, not of shape {stacked.shape[1:]}.")
    return array_recordings(stacked, source, options, found | dict(labels))
