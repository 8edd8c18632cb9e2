"""An array, with its axes in any order, to recordings."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jfgm.core.errors import InputError, listing
from jfgm.curves import as_numbers
from jfgm.io.arrays import axes
from jfgm.io.arrays.memory import require_room
from jfgm.io.arrays.signs import Order, Signs
from jfgm.io.arrays.splitting import split
from jfgm.io.labels import HINT
from jfgm.io.libraries import is_instance
from jfgm.io.options import Notes, Options
from jfgm.io.recordings import AXES, Recording
from jfgm.io.vocabulary import axis_named


@dataclass(frozen=True)
class Context:
    """What surrounds an array in its file."""

    beside: Mapping[str, Any] = field(default_factory=dict)  # the other variables
    lists: Order = ("subject", "time", "node")  # the usual order of a list of matrices
    labels: Mapping[str, Any] = field(default_factory=dict)  # those already known, by axis
    clues: Sequence[axes.Clue] = ()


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
            note = "Labels whose length fits no such axis were not used"
            notes.add(note, clue.why.split()[0], noun="variable")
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
