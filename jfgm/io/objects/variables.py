"""A file's named variables to recordings, with the labels that lie beside the curves."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jfgm.core.errors import listing
from jfgm.io.arrays import axes
from jfgm.io.arrays.reader import Context
from jfgm.io.arrays.splitting import unstacked
from jfgm.io.labels import PROOF, numbering
from jfgm.io.objects.candidates import Candidate, Name, Unread, choose, groups_in, rank_of
from jfgm.io.objects.reader import object_recordings
from jfgm.io.options import Notes, Options
from jfgm.io.recordings import Recording
from jfgm.io.vocabulary import other_channels, plain, tidy

_BY_NODE = ("node", "subject", "time")


def from_variables(
    content: Mapping[str, Any], source: str, options: Options, notes: Notes, *, r: bool = False
) -> list[Recording]:
    """The recordings among the variables. In `r`, a list of matrices usually runs over nodes."""
    variables = dict(_flattened(content))
    clues = []
    if not any(map(rank_of, variables.values())):
        variables = {name: _joined(value) for name, value in variables.items()}
        clues = [axes.Clue(("time",), PROOF, "each cell holds a curve", position=-1)]
    notes.offer("variable")
    chosen = choose(variables, source, options.variable, notes, r)
    beside, data = _beside(variables, chosen), chosen.data
    notes.explain(f"The curves are the variable {listing(chosen.title.split(','), 4)}")
    by_node = numbering(list(data)) is None if chosen.members else False
    context = Context(beside, _BY_NODE if r or by_node else Context().lists, clues=clues)
    if chosen.name == ("curves",):  # jfgm's own names must fit
        own = {"time": "grid", "node": "names", "subject": "subjects"}
        labels = {axis: beside[name] for axis, name in own.items() if name in beside}
        context = replace(context, labels=labels)
    found = object_recordings(data, source, options, notes, context)
    if len(found) == 1 and options.stacked is None:
        found = _stacked_scans(found[0], beside, notes)
    if len(found) == 1:
        groups = (g for g, _ in groups_in(variables, r) if chosen.name in g.members)
        for group in itertools.islice(groups, 1):
            advice = f"If it is one node's matrix, name all the nodes: --variable {group.listed}"
            found = [replace(found[0], advice=advice)]
        ids = [axes.as_vector(v) for k, v in beside.items() if axes.labelled_axis(k) == "subject"]
        per_row = any(own is not None and len(own) in found[0].values.shape for own in ids)
        if ("argvals" in beside or per_row) and not found[0].advice:
            advice = "It seems to hold one node's curves; save a list with one matrix a node"
            found = [replace(found[0], advice=advice)]
    if channels := _stated_types(variables):
        found = [replace(own, channels=channels) for own in found]
    vectors = {name: axes.as_vector(value) for name, value in beside.items()}
    traits = {k: v.tolist() for k, v in vectors.items() if v is not None and len(v) == len(found)}
    return [
        replace(own, traits={**{name: tidy(v[i]) for name, v in traits.items()}, **own.traits})
        for i, own in enumerate(found)
    ]


def _stated_types(variables: Mapping[Name, Any]) -> dict[str, str]:
    """The channels without brain data, by FieldTrip's header or EEGLAB's locations."""
    for types, labels in ((("hdr", "chantype"), "label"), (("chanlocs", "type"), "labels")):
        for name in (name for name in variables if name[-2:] == types):
            own: list[Any] = [variables.get(key) for key in ((*name[:-1], labels), name)]
            if all(isinstance(part, list | np.ndarray) for part in own):
                return other_channels(dict(zip(*(map(tidy, part) for part in own), strict=False)))
    return {}


def _flattened(variables: Mapping[str, Any], prefix: Name = ()) -> Iterator[tuple[Name, Any]]:
    """Each field of a struct or a named list; an array of structs has a list for each field."""
    for name, value in variables.items():
        if isinstance(value, list) and value and all(isinstance(own, Mapping) for own in value):
            value = {field: [item.get(field) for item in value] for field in value[0]}
        if isinstance(value, Mapping):
            yield from _flattened(value, (*prefix, str(name)))
        else:
            yield (*prefix, str(name)), value


def _joined(value: Any) -> Any:
    """A list of equally long curves, or a list of such lists, as one array."""
    if not isinstance(value, list):
        return value
    parts = [_joined(own) for own in value]
    numeric = all(isinstance(own, np.ndarray) and own.dtype.kind in "iuf" for own in parts)
    return np.array(parts) if numeric and len({own.shape for own in parts}) == 1 else value


def _beside(variables: dict[Name, Any], chosen: Candidate) -> dict[str, Any]:
    """The variables in the curves' own struct, or in one around it; the nearest of each name."""
    own = chosen.members or (chosen.name,)
    beside: dict[str, Any] = {}
    for depth in reversed(range(len(own[0]))):
        for name, value in variables.items():
            if name in own or name[:depth] != own[0][:depth] or isinstance(value, Unread):
                continue
            if len(name) == depth + 1:
                # Each of several structs has its own times and labels.
                each = [variables.get((*member[:depth], name[-1]), ()) for member in own]
                apart = len({member[:depth] for member in own}) > 1 and (
                    isinstance(each[0], list) or np.size(each[0]) > 1
                )
                beside.setdefault(name[-1], each if apart else value)
            elif name[depth:] == ("chanlocs", "labels"):
                beside.setdefault("chanlocs.labels", value)
    return beside


def _stacked_scans(
    recording: Recording, beside: Mapping[str, Any], notes: Notes
) -> list[Recording]:
    """Cut a matrix into subjects, where ids or counts beside it show that it holds several."""
    rows = len(recording.values)
    counts = {}
    for name, value in beside.items():
        vector = axes.as_vector(value) if axes.labelled_axis(name) == "subject" else None
        if vector is not None and len(vector) == rows > 2 * len(set(vector.tolist())) > 2:
            notes.explain(f"{name} says whose each row is")
            clock = (
                axes.as_vector(v) for k, v in beside.items() if axes.labelled_axis(k) == "time"
            )
            times = next((own for own in clock if own is not None and len(own) == rows), None)
            return [
                _rows_of(recording, vector, own, times) for own in dict.fromkeys(vector.tolist())
            ]
        if (counted := axes.counted_axis(name)) and (count := axes.as_count(value)):
            counts[counted[0]] = (name, count)
    name, n = counts.get("subject", ("", 1))
    if n < 2 or rows % n or counts.get("time", ("", rows // n))[1] * n != rows:
        return [recording]
    finding = f"The rows are the scans of {n} subjects, one below another, as {name} suggests"
    if "time" in counts:
        notes.explain(finding)
    elif plain(name) == "n" or rows < 4 * n:
        return [recording]
    else:
        notes.add(finding, recording.source)
    return unstacked(recording, n)


def _rows_of(recording: Recording, ids: np.ndarray, subject: Any, times: Any) -> Recording:
    rows = np.flatnonzero(ids == subject)
    if times is not None:
        rows = rows[np.argsort(times[rows])]
    own = None if times is None else times[rows].astype(float)
    return replace(
        recording, values=recording.values[rows], times=own, subject=tidy(subject), layout=None
    )
