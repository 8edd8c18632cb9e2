"""Which of a recording's columns become nodes."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from jfgm.core.checks import distinct_names
from jfgm.core.errors import InputError, listing
from jfgm.io.assembly import match_nodes
from jfgm.io.events import marked_events
from jfgm.io.options import Notes, Options, all_fitting, fitting, several
from jfgm.io.recordings import Recording
from jfgm.io.vocabulary import ELECTRODE, plain

_LEFT_OUT = {
    "bad": "Left out the channels marked as bad",
    "marker": "Left out the columns that mark events; --events cuts at those, and --node keeps one",
}
_OTHER_TYPE = "Left out the channels that hold no brain data; --node keeps one"
_NAMED_AS_LEADS = (
    "Some nodes are named as leads that hold no brain data; --drop-node leaves them out"
)
# Fewer steps than this all rise by chance too often.
_LEAST_RISES = 30
_LEAD = re.compile(r"e[ck]g\w{0,2}|[hvlr]?eog\w{0,2}|emg\w{0,2}|(right|left)?aux\d*|acc[xyz]")


def choose_nodes(recordings: list[Recording], options: Options, notes: Notes) -> list[Recording]:
    """The recordings with the chosen nodes alone, and without bad channels or markers."""
    markers = _markers(recordings, options, notes)
    recordings = [_data_channels(each, markers, options, notes) for each in recordings]
    if options.chooses_nodes:
        if options.names is not None or any(each.names is None for each in recordings):
            recordings = _named(recordings, options.names)
        recordings = [
            _only(each, options.chosen_nodes(each.node_names, notes), options)
            for each in recordings
        ]
    for option in ("node", "drop_node"):
        notes.refuse_unmatched(option, getattr(options, option), "node")
    notes.refuse_unmatched("ignore_column", options.ignore_column, "column or node")
    if not several(options.node):
        if leads := _leads(recordings[0].node_names):
            notes.add(_NAMED_AS_LEADS, *leads, noun="node")
        _note_clocks(recordings, notes)
    return recordings


def _markers(recordings: Sequence[Recording], options: Options, notes: Notes) -> dict[str, str]:
    """The columns that mark events. The first recording that has one decides for all."""
    decided: dict[str, bool] = {}
    headers: dict[tuple[str, ...], Recording] = {}
    for recording in recordings:
        headers.setdefault(recording.node_names, recording)
    for recording in headers.values():
        notes.offer("event_column", recording.node_names)
        for column, name in enumerate(recording.node_names):
            if name not in decided and options.marks_events(name):
                own = np.nan_to_num(recording.values[:, column])
                rare = not (own % 1).any() and np.mean(own == 0) >= 0.5
                decided[name] = bool(options.events or rare)
    return {name: "marker" for name, is_marker in decided.items() if is_marker}


def _data_channels(
    recording: Recording, markers: Mapping[str, str], options: Options, notes: Notes
) -> Recording:
    names = recording.node_names
    stated = {**markers, **(recording.channels or {})}
    others = {name: stated[name] for name in names if name in stated}
    if not others and not several(options.ignore_column):
        return recording
    if options.events:
        named = [name for name in others if name in markers]
        found = marked_events(
            recording, [n for n in named if options.event_column or others[n] == "marker"]
        )
        # A column that the user names stands in for the file's own events.
        own = [e for e in recording.events if e.is_bad or not (options.event_column and named)]
        recording = replace(recording, events=[*own, *found])
    for option in ("node", "drop_node", "ignore_column"):
        notes.offer(option, names)
    if len(others) == len(names):  # no brain data at all, as in a recording of muscles
        others = {
            n: kind for n, kind in others.items() if kind in ("bad", "marker", "stim", "trig")
        }
    data = [name for name in names if name not in others]
    # A pattern reaches beyond the data channels only if it fits none of them.
    wanted = all_fitting(names, [own for own in several(options.node) if not fitting(data, own)])
    ignored = all_fitting(names, () if recording.from_table else options.ignore_column)
    unwanted = ignored | all_fitting(names, options.drop_node)
    others = {name: kind for name, kind in others.items() if kind == "bad" or name not in wanted}
    for name, kind in others.items():
        if name not in unwanted and not (kind == "marker" and options.events):
            case = name if kind in _LEFT_OUT else f"{name} ({kind})"
            notes.add(_LEFT_OUT.get(kind, _OTHER_TYPE), case, noun="channel")
    return _only(recording, set(names) - others.keys() - ignored, options)


def _named(recordings: list[Recording], names: Sequence[str] | None) -> list[Recording]:
    """With the user's names, or else their positions, so that patterns can fit them."""
    own, columns = match_nodes(recordings, Notes())
    given = np.array(distinct_names(names, len(own or recordings[0].node_names)))
    return [
        replace(recording, names=tuple(given[places].tolist()))
        for recording, places in zip(recordings, columns, strict=True)
    ]


def _only(recording: Recording, wanted: set[str], options: Options) -> Recording:
    names, times = recording.node_names, recording.times
    columns = [column for column, name in enumerate(names) if name in wanted]
    if len(columns) == len(names):
        return recording
    if not columns:
        if all_fitting(names, options.node) or not several(options.node):
            raise InputError(f"{recording.origin} has no good data channel that was not dropped.")
        raise InputError(
            f"--node {several(options.node)[0]!r} fits no node of {recording.origin}. Found: "
            f"{listing(names, 12)}."
        )
    values = recording.values[:, columns]
    if times is not None and times.ndim == 2:
        rows = ~np.isnan(times[:, columns]).all(axis=1)
        values, times = values[rows], times[rows][:, columns]
        times = times[:, 0] if (times == times[:, :1]).all() else times
    return replace(recording, values=values, times=times, names=tuple(names[i] for i in columns))


@lru_cache(maxsize=1)  # a cohort asks for each of its files
def _leads(names: tuple[str, ...]) -> tuple[str, ...]:
    """Among electrodes, a name may betray a lead whose type no file states."""
    electrodes = sum(bool(ELECTRODE.match(name.removeprefix("EEG "))) for name in names)
    leads = tuple(name for name in names if _LEAD.fullmatch(plain(name)))
    return leads if 2 * electrodes > len(names) else ()


def _note_clocks(recordings: Sequence[Recording], notes: Notes) -> None:
    """A column that only ever rises, among others that do not, is likely a date or a counter."""
    first = recordings[0]
    rising, steps = np.full(first.values.shape[1], first.from_table), 0
    for recording in recordings:
        if rising.any() and recording.node_names == first.node_names:
            changes = np.diff(recording.values, axis=0)
            rising &= ~(changes <= 0).any(axis=0) & (changes > 0).any(axis=0)
            steps += len(changes)
    if 0 < 2 * rising.sum() < len(rising) and steps >= _LEAST_RISES:
        note = "Some nodes only ever rise, as dates and counters do; --drop-node leaves them out"
        notes.add(note, *np.array(first.node_names)[rising], noun="node")
