"""The checks of `read`, for one scan at a time beside the first."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from jfgm.core.errors import InputError, listing, warn
from jfgm.curves import Curves, on_common_grid
from jfgm.io.assembly import at_stated_step, match_nodes, whole_scans_note
from jfgm.io.checks.flat import CENSORED, censored_times
from jfgm.io.checks.plausibility import check_reading
from jfgm.io.checks.validation import code_notes, twin_nodes
from jfgm.io.discovery.kinds import kind_of
from jfgm.io.discovery.readers import read_file
from jfgm.io.options import Notes, Options
from jfgm.io.recordings import Recording
from jfgm.io.tables.repairs import repair_tables

_WHOLE = "Give --no-stream, or use jfgm.read, to read all files together."


class Scans:
    """Reads scans with the nodes of the first."""

    def __init__(self, sample: Recording, options: Options, notes: Notes) -> None:
        self.options, self.notes, file = options, notes, Path(sample.source)
        self.warned: set[str] = set()
        self.steps: dict[str, float] = {}
        self.unequal = False  # in their time steps
        self.raw = self._parse(file)
        (self.first,) = repair_tables([self.raw], options, notes)
        values, times = _on_even_grid(at_stated_step(replace(self.first, step=sample.step)))
        checked = Curves(values[None], times, self.first.names)
        self.names, self.grid, self.timed = checked.names, checked.grid, times is not None
        if min(values.shape) < 2:
            raise InputError(
                f"{file} has {len(values)} nodes and {values.shape[1]} time points; a graph "
                "needs at least 2 of each."
            )
        check_reading([self.first], notes)
        for note in [*twin_nodes(checked.values, self.names), *code_notes(checked.values)]:
            notes.add(f"In {file}: {note.removesuffix('.')}")

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"steps": {}, "unequal": False} | state)  # earlier pickles lack these

    def read(self, sample: Recording) -> Float[np.ndarray, "p T"]:
        recording, file, subject = self.first, Path(sample.source), sample.label
        if file != self.first.file:
            recording = repair_tables([self.raw, self._parse(file)], self.options, self.notes)[1]
        values, times = _on_even_grid(at_stated_step(replace(recording, step=sample.step)))
        values = self._in_order(values, recording)
        length = values.shape[1]
        if length == len(values) != len(self.grid) and kind_of(file) != kind_of(
            Path(self.raw.source)
        ):
            raise InputError(
                f"{file} is a square matrix, such as connectivity, and no series. Give --match "
                f"'{kind_of(Path(self.raw.source))}'."
            )
        step = np.nan if times is None or length < 2 else np.ptp(times) / (length - 1)
        self.steps[sample.source] = step
        other_step = self.timed and abs(step / np.diff(self.grid).mean() - 1) > 0.01
        self.unequal |= bool(other_step)
        if (length != len(self.grid) or other_step) and self.options.lengths is None:
            own = f"{length} points in steps of {step:.4g}" if other_step else length
            first = f"{len(self.grid)} time points in the first"
            self.notes.add(whole_scans_note(file), first, f"{subject} ({own})")
        values = self._screened(values, file, subject)
        # Callers may write to it; the first scan is kept here, and a library may lock its own.
        return values.copy() if recording is self.first or not values.flags.writeable else values

    def warn(self) -> None:
        """Warn of each kind of flaw once, when it is first met."""
        for message, text in zip(list(self.notes.cases), self.notes.texts(), strict=False):
            if message not in self.warned and not self.notes.muted:
                self.warned.add(message)
                warn(text)

    def _parse(self, file: Path) -> Recording:
        recordings = read_file(file, self.options, self.notes)
        if len(recordings) != 1:
            raise InputError(f"{file} holds {len(recordings)} samples, not one scan. {_WHOLE}")
        if recordings[0].one_node:
            raise InputError(f"{file} is read as one node's curves, not as one scan. {_WHOLE}")
        return recordings[0]

    def _in_order(self, values: np.ndarray, recording: Recording) -> np.ndarray:
        if recording.names == self.first.names and len(values) == len(self.names):
            return values
        names, (first, own) = match_nodes([self.first, recording], self.notes)
        assert names is not None and isinstance(first, list)
        if extra := [name for i, name in enumerate(names) if i not in first]:
            raise InputError(
                f"{recording.source} has nodes that the first file, {self.first.source}, lacks: "
                f"{listing(extra, 6)}. {_WHOLE}"
            )
        ordered = np.full((len(names), values.shape[1]), np.nan, values.dtype)
        ordered[own] = values
        return ordered[first]

    def _screened(self, values: np.ndarray, file: Path, subject: str) -> np.ndarray:
        low, high = values.min(axis=1), values.max(axis=1)
        if (gaps := np.isnan(low)).any():
            low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
        if np.isinf(low).any() or np.isinf(high).any():
            node, time = np.argwhere(np.isinf(values))[0]
            raise InputError(
                f"{file}: node {self.names[node]}, time point {time + 1} is infinite. Mark a "
                "missing point as NaN."
            )
        if not (high > low).any():
            raise InputError(
                f"{file}: every curve is constant or missing. Leave it out with --where or --match."
            )
        if self.options.constant != "keep" and (censored := censored_times(values)).any():
            values = np.where(censored[None], np.nan, values)
            self.notes.add(CENSORED, f"{subject} ({censored.sum()})")
        absent = np.isnan(low) if self.options.constant == "keep" else ~(high > low)
        if absent.any():
            values = np.where(absent[:, None], np.nan, values)
            self.notes.add(
                "A node that is constant or missing counts as missing (--constant keep takes "
                "constant curves as data) for",
                f"{subject} (node {listing(np.array(self.names)[absent], 3)})",
            )
        if (gaps & ~absent).any():
            self.notes.add("Points are missing, and the rest are used, for", subject)
        return values


def _on_even_grid(recording: Recording) -> tuple[np.ndarray, np.ndarray | None]:
    """A scan's values (p, T) at even steps, with NaN where a time is skipped, and those times."""
    if recording.times is not None and recording.times.ndim == 2:
        merged = on_common_grid(Curves(recording.values.T[None], recording.times.T[None]))
        recording = replace(recording, values=merged.values[0].T, times=merged.grid)
    values, times = recording.values.T, recording.times
    if times is None or len(values[0]) < 2:
        return values, times
    if times.ndim == 1:
        steps = np.diff(times)
        # Times that were rounded for writing are a little uneven.
        counts = steps / steps[steps < 1.5 * steps.min()].mean()
        places = np.r_[0, np.cumsum(counts.round())].astype(int)
        if np.abs(counts - counts.round()).max() < 0.2 and places[-1] < 4 * len(times):
            even = np.full((len(values), places[-1] + 1), np.nan, values.dtype)
            even[:, places] = values
            return even, np.interp(np.arange(places[-1] + 1), places, times)
    raise InputError(f"{recording.source} has irregular times. {_WHOLE}")
