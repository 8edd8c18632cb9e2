"""In-memory objects, a user's or a file's, to recordings."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jfgm.core.errors import InputError
from jfgm.curves import Curves, as_numbers
from jfgm.io.arrays import axes
from jfgm.io.arrays.reader import Context, array_recordings, own_clues
from jfgm.io.arrays.signs import Signs
from jfgm.io.arrays.splitting import as_nodes, split
from jfgm.io.labels import HINT, PROOF
from jfgm.io.libraries import is_instance
from jfgm.io.objects.epochs import mne_recordings
from jfgm.io.options import Notes, Options
from jfgm.io.recordings import Layout, Piece, Recording
from jfgm.io.tables.layouts import table_recordings
from jfgm.io.tables.table import from_frame
from jfgm.io.vocabulary import tidy


def object_recordings(
    data: Any, source: str, options: Options, notes: Notes, context: Context | None = None
) -> list[Recording]:
    """The recordings in any object that jfgm knows."""
    if isinstance(data, Curves):
        for note in data.notes:
            notes.keep(note)
        labels = {"subject": data.subjects, "node": data.names, "time": data.grid}
        clusters = data.clusters or [None] * len(data.subjects)
        recordings = split(data.values, source, labels)
        pieces = [Piece(*own) for own in data.onsets] if data.onsets else [None] * len(clusters)
        return [
            replace(r, cluster=own, piece=piece)
            for r, own, piece in zip(recordings, clusters, pieces, strict=True)
        ]
    if is_instance(data, "pyarrow", "Table") or is_instance(data, "polars", "DataFrame"):
        data = data.to_pandas()
    if is_instance(data, "pandas", "DataFrame"):
        return table_recordings(from_frame(data, source), options, notes)
    mne = (("mne.epochs", "BaseEpochs"), ("mne.io", "BaseRaw"), ("mne.evoked", "Evoked"))
    if any(is_instance(data, *kind) for kind in mne):
        return mne_recordings(data, source, options, notes)
    if is_instance(data, "skfda.representation", "FData"):
        return _fdata_recordings(data, source)
    if is_instance(data, "jfgm.simulation", "Simulation"):
        return split(as_numbers(data.curves, source), source, {"time": data.grid})
    if is_instance(data, "xarray", "Dataset"):
        notes.offer("variable")
        data = _only_array(data, source, options)
    elif isinstance(data, Mapping) or _is_list_of_matrices(data):
        return _list_recordings(data, source, options, notes, context or Context())
    elif not (hasattr(data, "__array__") or isinstance(data, list | tuple)):
        raise InputError(
            f"{source} is a {type(data).__name__}. Give an array (subjects, nodes, time points), "
            "one matrix a subject, a long DataFrame, MNE Epochs, an FDataGrid or a DataArray."
        )
    return array_recordings(data, source, options, notes, context)


def _is_list_of_matrices(data: Any) -> bool:
    """Plain nested lists are one array, as `tolist` writes it."""
    if isinstance(data, np.ndarray):
        return data.dtype == object and data.ndim == 1 and data.size > 0 and np.ndim(data[0]) > 0
    return isinstance(data, list | tuple) and any(
        _is_list_of_matrices(item) if isinstance(item, list | tuple) else not np.isscalar(item)
        for item in data
    )


def _list_recordings(
    data: Any, source: str, options: Options, notes: Notes, context: Context
) -> list[Recording]:
    if len(data) == 0:
        raise InputError(f"{source} is empty.")
    keys = list(data) if isinstance(data, Mapping) else None
    items = list(data.values() if isinstance(data, Mapping) else data)
    contexts = [_part(context, i, len(items)) for i in range(len(items))]
    clues = list(axes.sibling_clues({**contexts[0].beside, **_own(context, len(items))}, 3))
    layout, inner = None, options
    matrices = all(getattr(item, "ndim", 0) == 2 for item in items)
    if matrices and not options.axis_order:
        clues += axes.label_clues(keys, 0, "the names in the list show what it runs over")
        layout = _decide(items, clues, context, source, notes)
        plain_frames = hasattr(items[0], "columns") and layout.order == Context().lists
        inner = options if plain_frames else replace(options, axes=layout.order)
    order = inner.axis_order
    if matrices and len(order) == 3 and order[0] == "time":
        return array_recordings(np.stack(items), source, inner, notes, context)
    if matrices and (per_node := inner.for_one_node()):
        shape = (len(items), *items[0].shape)
        labels = axes.axis_labels(order, shape, clues)
        bare = Context(labels={"time": labels["time"]} if "time" in labels else {})
        parts = [
            r for item in items for r in object_recordings(item, source, per_node, notes, bare)
        ]
        found = as_nodes(parts, keys or labels.get("node"), source, labels.get("subject"))
        return [replace(recording, layout=layout) for recording in found]
    ids = keys or axes.axis_labels(("subject",), (len(items),), clues).get("subject")
    ids = None if ids is None else [tidy(own) for own in list(ids)]
    recordings = []
    for i, item in enumerate(items):
        place = f"{source}[{i if keys is None else str(keys[i])!r}]"
        for recording in object_recordings(item, place, inner, notes, contexts[i]):
            if recording.position is not None and recording.trial is None:  # one of its trials
                recording = replace(recording, trial=recording.label, subject=None, pooled=True)
            if recording.subject is None:
                subject = None if ids is None else ids[i]
                recording = replace(recording, subject=subject, position=i)
                if ids and recording.trial is None and ids.count(ids[i]) > 1:
                    recording = replace(recording, trial=str(ids[: i + 1].count(ids[i])))
            tabled = inner is options and recording.layout is None
            recordings.append(
                replace(recording, layout=layout) if layout and not tabled else recording
            )
    return recordings


def _is_per_item(value: Any, count: int) -> bool:
    """Whether a variable holds one vector or list for each item, as FieldTrip's times do."""
    several = isinstance(value, list) and len(value) == count
    return several and all(isinstance(own, list) or np.size(own) > 1 for own in value)


def _own(context: Context, count: int) -> dict[str, Any]:
    return {name: own for name, own in context.beside.items() if not _is_per_item(own, count)}


def _part(context: Context, i: int, count: int) -> Context:
    """The variables beside one item of a list."""
    beside = {
        name: value[i] if _is_per_item(value, count) else value
        for name, value in context.beside.items()
        if _is_per_item(value, count) or axes.labelled_axis(name) != "subject"
    }
    return Context(beside, labels=context.labels)


def _decide(
    items: Sequence[Any], clues: list[axes.Clue], context: Context, source: str, notes: Notes
) -> Layout:
    """The order of a list of matrices, its own axis first."""
    clues = [*clues, *own_clues(items[0], 1)]
    clues.append(axes.Clue(("subject", "node"), 3 * PROOF, "", position=0))
    rows, columns = (len({item.shape[axis] for item in items}) for axis in (0, 1))
    if rows > 1 or columns > 1:
        clues.append(axes.Clue(("subject",), 3 * PROOF, "the matrices differ in size", position=0))
    # One matrix with fewer columns may lack a node.
    if (rows > 1) != (columns > 2):
        clues.append(axes.Clue(("time",), HINT, "its length varies", position=1 + (rows == 1)))
    signs = None
    if frames := hasattr(items[0], "columns"):
        if not any((c.position, c.axes, c.weight) == (2, ("time",), PROOF) for c in clues):
            clues.append(axes.Clue(("node",), HINT, "a table's columns are variables", position=2))
    elif all(item.dtype.kind in "iuf" and item.size for item in items):
        signs = Signs([np.asarray(item) for item in items])
    usual = Context().lists if frames else context.lists
    layout = axes.decide((len(items), *items[0].shape), clues, usual, source, notes, signs)
    # R's lists run over subjects about as often as over nodes.
    return replace(layout, unusual=layout.unusual or layout.order[0] == "node")


def _fdata_recordings(data: Any, source: str) -> list[Recording]:
    if data.dim_domain != 1:
        raise InputError(f"{source} holds functions of {data.dim_domain} variables, not curves.")
    data = data if hasattr(data, "data_matrix") else data.to_grid()
    labels = {"time": data.grid_points[0]}
    for axis, names in (("node", data.coordinate_names), ("subject", data.sample_names)):
        if None not in names:
            labels[axis] = names
    return split(as_numbers(data.data_matrix, source).swapaxes(1, 2), source, labels)


def _only_array(dataset: Any, source: str, options: Options) -> Any:
    """A Dataset's 3-D variable, or else its variables as the nodes."""
    cubes = [name for name, array in dataset.data_vars.items() if array.ndim == 3]
    if options.variable in dataset.data_vars:
        return dataset[options.variable]
    if len(cubes) > 1 or options.variable is not None:
        raise InputError(f"{source} holds {list(dataset.data_vars)}. Choose one with variable=.")
    return dataset[cubes[0]] if cubes else dataset.to_dataarray("node")
