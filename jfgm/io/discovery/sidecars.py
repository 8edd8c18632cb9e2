"""What the tables beside a recording say of its channels and its events, as BIDS lays them out."""

import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np

from jfgm.core.errors import InputError
from jfgm.io.formats.tabular import read_table
from jfgm.io.options import Notes, Options
from jfgm.io.recordings import Event, Recording
from jfgm.io.tables import cells
from jfgm.io.tables.table import Table
from jfgm.io.vocabulary import MISSING, other_channels, tidy

# A BIDS file lies at most this far below its data set's root: sub-01/ses-1/eeg.
_DEPTH = 3
_MOST_ENTITIES = 7


def sidecar(file: Path, ending: str) -> Path | None:
    """The table that applies to a file: the nearest, and of those the one with most of its keys."""
    stem = file.name.partition(".")[0]
    if (beside := file.with_name(f"{stem}_{ending}")).is_file():
        return beside
    if not stem.startswith("sub-"):
        return None
    keys = [part for part in stem.split("_") if "-" in part][:_MOST_ENTITIES]
    for folder in file.absolute().parents[: _DEPTH + 1]:
        for count in range(len(keys), 0, -1):
            for some in itertools.combinations(keys, count):
                if (table := folder / "_".join([*some, ending])).is_file():
                    return table
        if (folder / "dataset_description.json").exists():
            break
    return None


def with_sidecars(
    recordings: list[Recording], file: Path, options: Options, notes: Notes
) -> list[Recording]:
    """The recordings of one file, with what its sidecars add or overrule."""
    if recordings and recordings[0].names and (path := sidecar(file, "channels.tsv")):
        channels = _channels(_read(path, notes), recordings[0], notes)
        recordings = [replace(recording, channels=channels) for recording in recordings]
    if options.cuts and len(recordings) == 1 and (path := sidecar(file, "events.tsv")):
        (own,) = recordings
        # The table repeats the file's events, but may lack the spans that were marked as bad.
        events = [
            *(e for e in own.events if e.is_bad),
            *_events(_read(path, notes), options, notes),
        ]
        recordings = [replace(own, events=events)]
    return recordings


def _read(path: Path, notes: Notes) -> Table:
    table = read_table(path, Options(header=True), notes, as_text=True)
    return table.take(~table.blank_rows())


def _column(table: Table, names: list[str]) -> list[str]:
    found = table.known_as(names)
    return list(map(tidy, table.columns[found[0]])) if found else [""] * len(table.lines)


def _channels(table: Table, recording: Recording, notes: Notes) -> dict[str, str]:
    names, types, states = (_column(table, [name]) for name in ("name", "type", "status"))
    if not set(names) & set(recording.node_names):
        note = "A *_channels.tsv names no channel of its recording, and so was not used"
        notes.add(note, table.source)
    typed = {
        n: kind for n, kind in zip(names, types, strict=True) if kind.casefold() not in MISSING
    }
    own = dict(recording.channels or {})
    bad = [n for n, state in zip(names, states, strict=True) if state.casefold() == "bad"]
    bad += [name for name, kind in own.items() if kind == "bad"]
    untyped = {name: kind for name, kind in own.items() if name not in typed}
    return untyped | other_channels(typed) | dict.fromkeys(bad, "bad")


def _events(table: Table, options: Options, notes: Notes) -> list[Event]:
    if not len(table.lines):
        return []
    if not table.known_as(["onset"]):
        raise InputError(f"{table.source} has no column onset, which BIDS requires of events.")
    onsets, *lengths = cells.numbers(table, table.known_as(["onset", "duration"]), Options()).T
    durations = np.nan_to_num(lengths[0]) if lengths else np.zeros(len(onsets))
    columns = {table.name(i): list(map(tidy, own)) for i, own in enumerate(table.columns)}
    names = _column(table, ["trialtype", "value"])
    if options.event_column is not None:
        notes.offer("event_column", columns)
        names = next((own for key, own in columns.items() if options.marks_events(key)), [])
    if np.isnan(onsets).any():
        notes.add("Events without an onset were left out", table.source)
    return [
        Event(name or "event", onsets[row], durations[row], {k: c[row] for k, c in columns.items()})
        for row, name in enumerate(names)
        if not np.isnan(onsets[row])
    ]
