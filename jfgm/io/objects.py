"""In-memory objects, a user's or a file's, to recordings."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jfgm.core.errors import InputError
from jfgm.curves import Curves
from jfgm.io.arrays import array_recordings, is_instance, node_list_recordings, split
from jfgm.io.options import Notes, Options
from jfgm.io.recordings import Recording
from jfgm.io.tables.layouts import table_recordings
from jfgm.io.tables.table import from_frame
from jfgm.io.vocabulary import ROLES, tidy


def object_recordings(
    data: Any, source: str, options: Options, notes: Notes, labels: Mapping[str, Any] | None = None
) -> list[Recording]:
    """The recordings in any object that jfgm knows. `labels`, keyed by axis, describe an array."""
    if isinstance(data, Curves):
        for note in data.notes:
            notes.add(note.removesuffix("."))
        labels = {"subject": data.subjects, "node": data.names, "time": data.grid}
        clusters = data.clusters or [None] * len(data.subjects)
        recordings = split(data.values, source, labels)
        return [replace(r, cluster=own) for r, own in zip(recordings, clusters, strict=True)]
    if is_instance(data, "pandas", "DataFrame"):
        return table_recordings(from_frame(data, source), options, notes)
    if is_instance(data, "mne.epochs", "BaseEpochs"):
        return _mne_recordings(data, source, notes)
    if is_instance(data, "mne.io", "BaseRaw") or is_instance(data, "mne.evoked", "Evoked"):
        return _mne_recordings(data, source, notes)
    if is_instance(data, "skfda.representation", "FData"):
        return _fdata_recordings(data, source)
    if is_instance(data, "xarray", "Dataset"):
        data = _only_array(data, source, options)
    elif is_instance(data, "jfgm.simulation", "Simulation"):
        data, labels = data.curves, {"time": data.grid}
    elif isinstance(data, Mapping) or _is_list_of_matrices(data):
        return _list_recordings(data, source, options, notes, labels or {})
    elif not (hasattr(data, "__array__") or isinstance(data, list | tuple)):
        raise InputError(
            f"{source} is a {type(data).__name__}. Give an array (subjects, nodes, time points), "
            "one matrix a subject, a long DataFrame, MNE Epochs, an FDataGrid or a DataArray."
        )
    return array_recordings(data, source, options, labels)


def _is_list_of_matrices(data: Any) -> bool:
    """Plain nested lists are one array, as `tolist` writes it."""
    if isinstance(data, np.ndarray):
        return data.dtype == object and data.ndim == 1 and data.size > 0 and np.ndim(data[0]) > 0
    return isinstance(data, list | tuple) and any(
        not isinstance(item, list | tuple) and not np.isscalar(item) for item in data
    )


def _list_recordings(
    data: Any, source: str, options: Options, notes: Notes, labels: Mapping[str, Any]
) -> list[Recording]:
    if len(data) == 0:
        raise InputError(f"{source} is empty.")
    if len(options.axis_order) == 3 and options.axis_order[0] != "subject":
        return node_list_recordings(data, source, options, labels)
    keyed = isinstance(data, Mapping)
    ids = list(data) if keyed else labels.get("subject")
    if ids is not None and len(ids) != len(data):
        raise InputError(f"{source}: got {len(ids)} subject names for {len(data)} subjects.")
    shared = {axis: label for axis, label in labels.items() if axis != "subject"}
    recordings = []
    for i, (key, item) in enumerate(data.items() if keyed else enumerate(data)):
        for recording in object_recordings(item, f"{source}[{key!r}]", options, notes, shared):
            if recording.position is not None:  # the item holds several trials
                named = recording.trial is not None  # and says whose they are
                recording = replace(
                    recording,
                    trial=recording.trial or recording.label,
                    subject=recording.subject if named else None,
                    pooled=not named,
                )
            if recording.subject is None:
                subject = None if ids is None else tidy(ids[i])
                recording = replace(recording, subject=subject, position=i)
            recordings.append(recording)
    return recordings


def _mne_recordings(data: Any, source: str, notes: Notes) -> list[Recording]:
    kinds = data.get_channel_types()
    try:
        wanted = set(data.get_channel_types(only_data_chs=True))
    except ValueError:  # no channel is of a kind that MNE counts as data
        wanted = set(kinds) - {"stim"}
    picks = []
    for i, (name, kind) in enumerate(zip(data.ch_names, kinds, strict=True)):
        if name in data.info["bads"]:
            notes.add("Left out the channels marked as bad", name)
        elif kind not in wanted:
            notes.add("Left out the channels that hold no brain data", f"{name} ({kind})")
        else:
            picks.append(i)
    if not picks:
        raise InputError(f"{source} has no good data channel.")
    spans = {"reject_by_annotation": "NaN"} if is_instance(data, "mne.io", "BaseRaw") else {}
    values = data.get_data(picks=picks, **spans)
    labels = {"node": [data.ch_names[i] for i in picks], "time": data.times}
    if (metadata := getattr(data, "metadata", None)) is not None:
        table = from_frame(metadata, source)
        for column in table.known_as([name for name in ROLES["subject"] if name != "id"])[:1]:
            labels["subject"] = table.columns[column]
    return array_recordings(values, source, Options(axes="subject,node,time"), labels)


def _fdata_recordings(data: Any, source: str) -> list[Recording]:
    if data.dim_domain != 1:
        raise InputError(f"{source} holds functions of {data.dim_domain} variables, not curves.")
    data = data if hasattr(data, "data_matrix") else data.to_grid()
    labels = {"time": data.grid_points[0]}
    for axis, names in (("node", data.coordinate_names), ("subject", data.sample_names)):
        if None not in names:
            labels[axis] = names
    return array_recordings(data.data_matrix, source, Options(axes="subject,time,node"), labels)


def _only_array(dataset: Any, source: str, options: Options) -> Any:
    """A Dataset's 3-D variable, or else its variables as the nodes."""
    cubes = [name for name, array in dataset.data_vars.items() if array.ndim == 3]
    if options.variable in dataset.data_vars:
        return dataset[options.variable]
    if len(cubes) > 1 or options.variable is not None:
        raise InputError(f"{source} holds {list(dataset.data_vars)}. Choose one with variable=.")
    return dataset[cubes[0]] if cubes else dataset.to_dataarray("node")
