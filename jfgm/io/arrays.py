"""Arrays to recordings."""

import math
import re
import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jfgm.core.errors import InputError, listing
from jfgm.core.memory import require_memory
from jfgm.curves import Curves, as_numbers
from jfgm.io import axes
from jfgm.io.labels import HINT, date_seconds, times_in
from jfgm.io.options import Notes, Options
from jfgm.io.recordings import AXES, Recording
from jfgm.io.signs import Order, Signs
from jfgm.io.vocabulary import axis_named, tidy

# Bytes of memory for one value: itself in float64, and the copies that stacking and checking make.
VALUE_COST = 40


@dataclass(frozen=True)
class Context:
    """What surrounds an array in its file."""

    beside: Mapping[str, Any] = field(default_factory=dict)  # the other variables
    lists: Order = ("subject", "time", "node")  # the usual order of a list of matrices
    labels: Mapping[str, Any] = field(default_factory=dict)  # those already known, by axis
    clues: Sequence[axes.Clue] = ()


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


def dimensions(array: Any) -> tuple[Sequence[Any], list[Any]]:
    """The names of an array's dimensions, and the labels along each or None."""
    if is_instance(array, "xarray", "DataArray"):
        return array.dims, [array[d].values if d in array.indexes else None for d in array.dims]
    if is_instance(array, "pandas", "DataFrame"):
        return (), [None if own.dtype.kind in "iu" else own.to_numpy() for own in array.axes]
    return (), [None] * np.ndim(array)


def own_clues(array: Any, start: int = 0) -> list[axes.Clue]:
    """What an array's own names and labels show, with its axes counted from `start`."""
    dims, labels = dimensions(array)
    clues = list(axes.name_clues(dims, start))
    for position, own in enumerate(labels, start):
        clues += axes.label_clues(own, position, "the labels along an axis show what it is")
    # A matrix's named columns are variables.
    if len(labels) == 2 and clues and (clues[-1].position, len(clues[-1].axes)) == (start + 1, 2):
        clues.append(replace(clues[-1], axes=("node",), weight=HINT))
    return clues


def array_recordings(
    array: Any, source: str, options: Options, notes: Notes, context: Context | None = None
) -> list[Recording]:
    """The recordings in a 3-D array, or the one in a matrix."""
    context, order = context or Context(), options.axis_order
    if hasattr(array, "shape"):
        require_room(array.shape, source)
        if array.ndim > max(3, len(order)):
            array = array.squeeze()
    single_precision = type(array) is np.ndarray and array.dtype == np.float32
    values = array if single_precision else as_numbers(array, source)
    if sentinels := options.missing_numbers:
        values = np.where(np.isin(values, sentinels), np.nan, values)
    _check_rank(values.shape, order, source)
    dims, coords = dimensions(array if hasattr(array, "shape") else values)
    clues = [*context.clues, *axes.sibling_clues(context.beside, values.ndim)]
    single, layout = values.ndim == 2, None
    per_node = options.for_one_node() if single else None
    if single and order:
        order = tuple(axis for axis in (per_node or options).axis_order if axis != "subject")
    if not order:
        _check_names(dims, source)
        signs = None if single or not values.size else Signs(values)
        usual = ("time", "node") if single else AXES
        evidence = [*clues, *own_clues(array if hasattr(array, "shape") else values)]
        layout = axes.decide(values.shape, evidence, usual, source, notes, signs)
        order = layout.order
    labels = axes.axis_labels(order, values.shape, clues) | dict(context.labels)
    labels |= {axis: own for axis, own in zip(order, coords, strict=True) if own is not None}
    for clue in clues:
        if clue.labels is not None and clue.weight > HINT and clue.axes[0] in {*order} - {*labels}:
            notes.add("Not used, since its length fits no such axis", clue.why.split()[0])
    everything = ("subject", "trial", "node", "time")
    values = values.transpose([order.index(axis) for axis in everything if axis in order])
    if values.ndim == 4:
        people = labels.get("subject", np.arange(len(values)))
        labels["subject"] = np.repeat(people, values.shape[1])
        values = values.reshape(-1, *values.shape[2:])
    found = split(values[None] if single else values, source, labels, single=single)
    return [replace(recording, layout=layout, one_node=bool(per_node)) for recording in found]


def _check_rank(shape: tuple[int, ...], order: Order, source: str) -> None:
    if len(shape) == 4 and len(order) != 4:
        raise InputError(
            f"{source} has shape {shape}. If its axes are subjects, trials, nodes and time, give "
            "their order, as in --axes subject,trial,node,time."
        )
    if len(shape) not in (2, 3, 4):
        raise InputError(
            f"{source} has shape {shape}. Give an array (subjects, nodes, time points), "
            "or one matrix (time points, nodes) a subject."
        )
    if order and len(order) != len(shape) and (len(shape), len(order)) != (2, 3):
        count = "two" if len(shape) == 2 else "three"
        raise InputError(f"{source} has shape {shape}, so --axes must name {count} axes.")


def _check_names(dims: Sequence[Any], source: str) -> None:
    """Dimensions that were named, but in unknown words, have no usual order."""
    absent = [axis for axis in AXES[-len(dims) :] if axis not in map(axis_named, dims)]
    if dims and len(absent) > 1 and not any(re.fullmatch(r"dim_\d|", str(dim)) for dim in dims):
        raise InputError(
            f"{source}: cannot tell which of the dimensions {listing(dims)} is "
            f"{' and which '.join(absent)}. Rename them, or give their order with --axes."
        )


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
