"""Continuous recordings cut into samples: windows, or the intervals around events."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jfgm.core.errors import InputError, span
from jfgm.io.arrays.memory import require_room
from jfgm.io.events import chosen_events, event_names
from jfgm.io.options import Notes, Options, all_fitting
from jfgm.io.recordings import Event, Piece, Recording
from jfgm.io.times import at_stated_step, on_even_grids, with_one_clock
from jfgm.io.vocabulary import label_key

_OUTSIDE = "Events whose span reaches beyond their recording were left out"
_SPELLED = "Some events differ from the chosen ones only in spelling; add them to --events"
_TWICE = "Of several events at one moment, only the first was used"
_BAD = "Samples that touch a span marked as bad were left out"
_SPARSE = "Samples with under half the usual number of points were left out"


class _Clock(NamedTuple):
    """A recording's rows, at `places` that count even steps; or at times, if `step` is None."""

    places: Float[np.ndarray, " T"]
    step: float | None

    def steps(self, time: float) -> float:
        return time if self.step is None else round(time / self.step)

    def time(self, count: float) -> float:
        return count * (self.step or 1)

    @property
    def end(self) -> float:
        """One step beyond the last row."""
        return self.places[-1] + (1 if self.step else np.median(np.diff(self.places)))


class _Interval(NamedTuple):
    """From `start` to before `stop`, in a clock's counts. `zero` is where its own time is zero."""

    start: float
    stop: float
    zero: float
    event: Event | None = None


def cut_samples(recordings: list[Recording], options: Options, notes: Notes) -> list[Recording]:
    """Each recording's windows or events, in the order of time."""
    recordings = [with_one_clock(at_stated_step(recording)) for recording in recordings]
    notes.offer("events", [name for each in recordings for name in event_names(each.events)])
    notes.refuse_unmatched("event_column", options.event_column, "column")
    if options.events and not notes.offers["events"]:
        raise InputError(
            f"--events finds no events in {recordings[0].source}. They come from annotations, a "
            "stimulus channel, an *_events.tsv beside the file, or a column that "
            "--event-column names."
        )
    notes.refuse_unmatched("events", options.events, "event")
    taken = all_fitting(list(notes.offers["events"]), options.events)
    keys = set(map(label_key, taken))
    if alike := [
        own for own in notes.offers["events"] if own not in taken and label_key(own) in keys
    ]:
        notes.add(_SPELLED, *alike, noun="name")
    times = [
        np.arange(len(r.values)) if r.times is None else r.times - r.times[0] for r in recordings
    ]
    samples: list[Recording] = []
    for recording, own, grid in zip(recordings, times, on_even_grids(times), strict=True):
        clock = _Clock(*grid) if grid else _Clock(own, None)
        intervals = list(_intervals(recording, clock, options, notes)) if len(own) > 1 else []
        if intervals and clock.step:
            size = int(max(each.stop - each.start for each in intervals))
            require_room(
                (len(samples) + len(intervals), recording.values.shape[1], size), "the samples"
            )
        found = _samples(recording, clock, intervals, notes)
        if not found and recording.piece is None:
            notes.add("Recordings that give no sample were left out", recording.origin, noun="scan")
        samples += found
    if len(samples) < 2:
        unit = "rows" if recordings[0].times is None else "in their own unit of time"
        raise InputError(
            f"--window, --events and --span leave {len(samples)} samples, and a graph needs many. "
            f"The recordings last {span(*(own[-1] for own in times))} {unit}. "
            + " ".join(notes.texts()[-3:])
        )
    notes.explain(f"The recordings were cut into {len(samples)} samples")
    if options.window is not None:
        notes.explain("What is left at an end, too short for a window, is not used")
    return samples


def _intervals(
    recording: Recording, clock: _Clock, options: Options, notes: Notes
) -> Iterator[_Interval]:
    whole = [_Interval(0, clock.end, 0)]
    for interval in _of_events(recording, clock, options, notes) if options.events else whole:
        if options.window is None:
            yield interval
            continue
        size = clock.steps(options.window)
        if clock.time(size) < 2 * (clock.step or np.diff(clock.places).min()):
            raise InputError(
                f"--window {options.window:g} holds fewer than 2 points of {recording.origin}, "
                f"which are {clock.step or np.median(np.diff(clock.places)):.6g} apart. It is "
                "in the unit of the times, which is seconds for dates."
            )
        hop = size * (1 - (options.overlap or 0))
        hop = hop if clock.step is None else max(round(hop), 1)
        for place in range(int((interval.stop - interval.start - size) / hop + 1 + 1e-9)):
            start = interval.start + place * hop
            yield _Interval(start, start + size, start, interval.event)


def _of_events(
    recording: Recording, clock: _Clock, options: Options, notes: Notes
) -> Iterator[_Interval]:
    last = None
    for event in chosen_events(recording, options, list(notes.offers["events"])):
        if recording.times is None and "onset" in event.traits:
            raise InputError(
                f"The events of {recording.origin} are in seconds, and its rows have no times. "
                "Give --time-step."
            )
        zero = clock.steps(event.onset)
        if options.span is not None:
            start, stop = (zero + clock.steps(end) for end in options.span)
            # Both ends belong to a span, as in MNE.
            stop = stop + 1 if clock.step else np.nextafter(stop, np.inf)
        elif recording.piece is not None:
            start, stop = 0, clock.end
        elif clock.steps(event.duration) > bool(clock.step):
            start, stop = zero, zero + clock.steps(event.duration)
        else:
            raise InputError(
                f"The event {event.name} in {recording.origin} has no duration. Give --span with "
                "the start and the end of a sample around it, such as --span -0.2 0.8."
            )
        case = f"{recording.label} at {event.onset:.6g}"
        if zero == last:
            notes.add(_TWICE, case, noun="event")
        elif start < 0 or stop > clock.end:
            notes.add(_OUTSIDE, case, noun="event")
        else:
            yield _Interval(start, stop, zero, event)
        last = zero


def _samples(
    recording: Recording, clock: _Clock, intervals: list[_Interval], notes: Notes
) -> list[Recording]:
    bounds = [np.searchsorted(clock.places, each[:2]) for each in intervals]
    seen = np.r_[0, np.cumsum(~np.isnan(recording.values).all(axis=1))]
    shares = [
        (seen[high] - seen[low]) / (each.stop - each.start)
        for (low, high), each in zip(bounds, intervals, strict=True)
    ]
    least = np.median([share for share in shares if share] or [0]) / 2
    bad = [
        (clock.steps(e.onset), clock.steps(e.onset + e.duration))
        for e in recording.events
        if e.is_bad
    ]
    samples = []
    for number, (interval, (low, high)) in enumerate(zip(intervals, bounds, strict=True), 1):
        kept = recording.piece is not None and len(intervals) == 1
        trial = recording.trial if kept else "/".join(filter(None, [recording.trial, str(number)]))
        sample = replace(_cut(recording, clock, interval, low, high), trial=trial)
        if any(start < interval.stop and interval.start < stop for start, stop in bad):
            notes.add(_BAD, sample.label, noun="sample")
        elif shares[number - 1] < least or seen[high] - seen[low] < 2:
            notes.add(_SPARSE, sample.label, noun="sample")
        else:
            samples.append(sample)
    return samples


def _cut(
    recording: Recording, clock: _Clock, interval: _Interval, low: int, high: int
) -> Recording:
    values, places = recording.values[low:high], clock.places[low:high]
    if clock.step is not None:
        places, there = np.arange(interval.start, interval.stop), places
        if len(there) < len(places):
            values = np.full((len(places), values.shape[1]), np.nan)
            values[there - interval.start] = recording.values[low:high]
    rows = np.searchsorted(clock.places, places).clip(max=len(clock.places) - 1)
    piece = Piece(recording.label, clock.time(interval.start), rows, len(clock.places))
    if recording.piece is not None:
        piece = Piece(recording.piece.recording, recording.piece.onset + piece.onset)
    traits = dict(recording.traits)
    if interval.event is not None:
        traits |= {**interval.event.traits, "event": interval.event.name}
    untimed = recording.times is None and interval.event is None
    times = None if untimed else (places - interval.zero) * (clock.step or 1.0)
    return replace(
        recording, values=values, times=times, dated=False, traits=traits, piece=piece, events=()
    )
