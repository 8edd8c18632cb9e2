"""MNE's Epochs, Raw and Evoked to recordings."""

from dataclasses import replace
from typing import Any

from jfgm.core.errors import InputError
from jfgm.io.arrays.memory import require_room
from jfgm.io.arrays.splitting import split
from jfgm.io.libraries import is_instance
from jfgm.io.options import Notes
from jfgm.io.recordings import Recording
from jfgm.io.tables.table import from_frame
from jfgm.io.vocabulary import ROLES, tidy


def mne_recordings(data: Any, source: str, notes: Notes) -> list[Recording]:
    """Epochs, or the one recording in a Raw or an Evoked, without bad and non-data channels."""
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
    notes.explain("MNE says what each axis is")
    require_room((len(getattr(data, "events", [0])), len(picks), len(data.times)), source)
    spans = {"reject_by_annotation": "NaN"} if is_instance(data, "mne.io", "BaseRaw") else {}
    values = data.get_data(picks=picks, **spans)
    labels = {"node": [data.ch_names[i] for i in picks], "time": data.times}
    if values.ndim == 2:
        (whole,) = split(values[None], source, labels, single=True)
        advice = "Give one recording a subject, or cut this one with mne.make_fixed_length_epochs"
        return [replace(whole, advice=advice)]
    events = {code: name for name, code in data.event_id.items()}
    traits = {"event": [events.get(code, code) for code in data.events[:, 2].tolist()]}
    if data.metadata is not None:
        table = from_frame(data.metadata.reset_index(drop=True), source)
        traits |= {table.name(i): column.tolist() for i, column in enumerate(table.columns)}
        for column in table.known_as([name for name in ROLES["subject"] if name != "id"])[:1]:
            labels["subject"] = table.columns[column]
    return [
        replace(recording, traits={name: tidy(own[i]) for name, own in traits.items()})
        for i, recording in enumerate(split(values, source, labels))
    ]
