"""MNE's Epochs, Raw and Evoked to recordings."""

from dataclasses import replace
from typing import Any

from jfgm.io.arrays.memory import require_room
from jfgm.io.arrays.splitting import split
from jfgm.io.libraries import is_instance
from jfgm.io.options import Notes, Options
from jfgm.io.recordings import Event, Piece, Recording
from jfgm.io.tables.table import from_frame
from jfgm.io.vocabulary import ROLES, tidy


def mne_recordings(data: Any, source: str, options: Options, notes: Notes) -> list[Recording]:
    """Epochs, or the one recording in a Raw or an Evoked, with what is known of each channel."""
    notes.explain("MNE says what each axis is")
    require_room((len(getattr(data, "events", [0])), len(data.ch_names), len(data.times)), source)
    is_raw = is_instance(data, "mne.io", "BaseRaw")
    spans = {"reject_by_annotation": "NaN"} if is_raw else {}
    values = data.get_data(picks=list(range(len(data.ch_names))), **spans)
    labels, channels = {"node": data.ch_names, "time": data.times}, _other_channels(data)
    if values.ndim == 2:
        (whole,) = split(values[None], source, labels, single=True)
        advice = "Give one recording a subject, or cut this one with --window, or with --events"
        events = _raw_events(data, options) if is_raw and options.cuts else []
        return [replace(whole, advice=advice, channels=channels, events=events)]
    names = {code: name for name, code in data.event_id.items()}
    kinds = [tidy(names.get(code, code)) for code in data.events[:, 2].tolist()]
    traits = {"event": kinds}
    if data.metadata is not None:
        table = from_frame(data.metadata.reset_index(drop=True), source)
        traits |= {table.name(i): column.tolist() for i, column in enumerate(table.columns)}
        for column in table.known_as([name for name in ROLES["subject"] if name != "id"])[:1]:
            labels["subject"] = table.columns[column]
    onsets = data.events[:, 0] / data.info["sfreq"]
    return [
        replace(
            recording,
            traits={name: tidy(own[i]) for name, own in traits.items()},
            channels=channels,
            events=[Event(kinds[i], -data.times[0])],
            piece=Piece(f"{source} {recording.subject or ''}".strip(), onsets[i]),
        )
        for i, recording in enumerate(split(values, source, labels))
    ]


def _other_channels(data: Any) -> dict[str, str]:
    try:
        wanted = set(data.get_channel_types(only_data_chs=True))
    except ValueError:  # no channel is of a kind that MNE counts as data
        wanted = set()
    kinds = zip(data.ch_names, data.get_channel_types(), strict=True)
    others = {tidy(name): kind for name, kind in kinds if kind not in wanted}
    return others | dict.fromkeys(map(tidy, data.info["bads"]), "bad")


def _raw_events(raw: Any, options: Options) -> list[Event]:
    """Its annotations, and the steps of its stimulus channel."""
    import mne

    marks = raw.annotations
    spans = zip(marks.description, marks.onset - raw.first_time, marks.duration, strict=True)
    events = [Event(tidy(name), onset, duration) for name, onset, duration in spans]
    if options.events and "stim" in raw.get_channel_types():
        steps = mne.find_events(raw, consecutive=True, shortest_event=1, verbose="error")
        onsets = (steps[:, 0] - raw.first_samp) / raw.info["sfreq"]
        events += [Event(str(code), onset) for code, onset in zip(steps[:, 2], onsets, strict=True)]
    return events
