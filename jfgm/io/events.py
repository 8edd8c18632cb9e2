"""The events of a recording that the user asks for."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jfgm.io.options import Options, all_fitting
from jfgm.io.recordings import Event, Recording
from jfgm.io.times import at_stated_step, with_one_clock
from jfgm.io.vocabulary import tidy


def event_names(events: Sequence[Event]) -> list[str]:
    """Their names, and each tag of a name such as "auditory/left", as in MNE."""
    names = dict.fromkeys(event.name for event in events if not event.is_bad)
    return [*names, *dict.fromkeys(tag for name in names if "/" in name for tag in name.split("/"))]


def chosen_events(recording: Recording, options: Options, names: Sequence[str] = ()) -> list[Event]:
    """In the order of time. `names` are those of all recordings' events, where they are known."""
    wanted = all_fitting(names or event_names(recording.events), options.events)
    found = [e for e in recording.events if not e.is_bad and wanted & {e.name, *e.name.split("/")}]
    return sorted(found, key=lambda event: event.onset)


def marked_events(recording: Recording, columns: Sequence[str]) -> list[Event]:
    """An event for each run of one value, other than zero, in these marker columns."""
    if not columns:
        return []
    recording, events = with_one_clock(at_stated_step(recording)), []
    times = np.arange(len(recording.values)) if recording.times is None else recording.times
    times = np.r_[times, times[-1] + np.diff(times)[-1:].sum()] - times[0]
    for name in columns:
        codes = np.nan_to_num(recording.values[:, recording.node_names.index(name)])
        starts = np.flatnonzero(np.diff(codes, prepend=np.nan) != 0)
        for start, stop in zip(starts, [*starts[1:], len(codes)], strict=True):
            if code := float(codes[start]):
                words = recording.marker_names
                label = words[int(code) - 1] if 0 < code <= len(words) else tidy(code)
                # A single row marks a moment.
                lasts = (times[stop] - times[start]) * (stop - start > 1)
                events.append(Event(label, times[start], lasts))
    return events


def around_events(recording: Recording, options: Options) -> Recording:
    """A recording without what lies far from its events, so that many fit in memory together."""
    times, events = recording.times, chosen_events(recording, options)
    # A table is still to be repaired, and may have confounds that go by its rows.
    if options.span is None or not events or recording.channels is None or recording.from_table:
        return recording
    if times is None or times.ndim > 1 or len(times) < 2 or recording.piece:
        return recording
    if any(map(options.marks_events, recording.node_names)):  # further events are yet to be found
        return recording
    kept, margin = np.arange(len(times)) < 2, 2 * (times[1] - times[0])
    for event in events:
        ends = times[0] + event.onset + np.add(options.span, [-margin, margin])
        kept[slice(*np.searchsorted(times, ends))] = True
    kept[-1] = True
    return replace(recording, values=recording.values[kept], times=times[kept])
