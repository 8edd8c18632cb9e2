"""The checks of `read`, for one scan at a time beside the first."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from jfgm.core.errors import InputError, listing, warn
from jfgm.curves import Curves
from jfgm.io.assembly import match_nodes, whole_scans_note
from jfgm.io.checks.plausibility import check_reading
from jfgm.io.checks.scan import check_scans
from jfgm.io.checks.validation import note_twin_nodes
from jfgm.io.discovery.kinds import kind_of
from jfgm.io.discovery.readers import read_file
from jfgm.io.options import Notes, Options, refuse_unused
from jfgm.io.recordings import Recording
from jfgm.io.selection.nodes import choose_nodes
from jfgm.io.tables.repairs import repair_tables
from jfgm.io.times import at_stated_step, even_places, with_one_clock

_WHOLE = "Give --no-stream, or use jfgm.read, to read all files together."


class Scans:
    """Reads scans with the nodes of the first."""

    def __init__(self, sample: Recording, options: Options, notes: Notes) -> None:
        self.options, self.notes, file = options, notes, Path(sample.source)
        self.label = sample.label
        self.warned: set[str] = set()
        self.steps: dict[str, float] = {}
        self.unequal = False  # in their time steps
        self.raw = self._parse(file)
        refuse_unused(options, notes)
        (self.first,) = choose_nodes(repair_tables([self.raw], options, notes), options, notes)
        values, times = _on_even_grid(replace(self.first, step=sample.step))
        checked = Curves(values[None], times, self.first.names)
        self.names, self.grid, self.timed = checked.names, checked.grid, times is not None
        if min(values.shape) < 2:
            raise InputError(
                f"{file} has {len(values)} nodes and {values.shape[1]} time points; a graph "
                "needs at least 2 of each."
            )
        check_reading([self.first], notes)
        note_twin_nodes(checked.values, self.names, notes)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Earlier pickles lack these.
        vars(self).update({"steps": {}, "unequal": False, "label": "the first"} | state)

    def read(self, sample: Recording) -> Float[np.ndarray, "p T"]:
        recording, file, subject = self.first, Path(sample.source), sample.label
        if file != self.first.file:
            both = repair_tables([self.raw, self._parse(file)], self.options, self.notes)
            recording = choose_nodes(both, self.options, self.notes)[1]
        values, times = _on_even_grid(replace(recording, step=sample.step))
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
        other_step = self.timed and abs(step / np.diff(self.grid).mean() - 1) > 0.01
        self.unequal |= bool(other_step)
        if (length != len(self.grid) or other_step) and self.options.lengths is None:
            own = f"steps of {step:.4g}" if other_step else f"{length} time points"
            first = f"{self.label} ({len(self.grid)} time points)"
            self.notes.add(whole_scans_note(file), first, f"{subject} ({own})", noun="scan")
        values = self._screened(values, file, subject)
        self.steps[sample.source] = step
        # Callers may write to it; the first scan is kept here, and a library may lock its own.
        return values.copy() if recording is self.first or not values.flags.writeable else values

    def has_met(self, samples: Sequence[Recording]) -> bool:
        return len(self.steps) >= len(samples) and all(s.source in self.steps for s in samples)

    def warn(self) -> None:
        """Warn of each kind of flaw once, with the cases that were met so far."""
        if self.notes.muted or len(self.warned) == len(self.notes.cases):
            return
        for message, text in zip(list(self.notes.cases), self.notes.texts(), strict=False):
            if message not in self.warned:
                self.warned.add(message)
                warn(text)

    def _parse(self, file: Path) -> Recording:
        recordings = read_file(file, self.options, self.notes)
        if len(recordings) != 1:
            raise InputError(f"{file} holds {len(recordings)} samples, not one scan. {_WHOLE}")
        if recordings[0].in_beeps:
            raise InputError(f"{file} counts days and beeps, which all files settle. {_WHOLE}")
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
        constant = self.options.constant
        how: Any = {
            "constant": constant,
            "keep_zeros": constant == "keep",
            "lengths": len(values[0]),
        }
        try:
            checked, void = check_scans(values[None], self.names, [subject], self.notes, **how)
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        if void.any():
            raise InputError(
                f"{file}: every curve is constant or missing. Leave it out with --where or --match."
            )
        return checked[0]


def _on_even_grid(recording: Recording) -> tuple[np.ndarray, np.ndarray | None]:
    """A scan's values (p, T) at even steps, with NaN where a time is skipped, and those times."""
    recording = with_one_clock(at_stated_step(recording))
    values, times = recording.values.T, recording.times
    if times is None or len(times) < 2:
        return values, times
    if (grid := even_places(times)) is None or (size := grid[0][-1] + 1) > 4 * len(times):
        raise InputError(f"{recording.source} has irregular times. {_WHOLE}")
    even = np.full((len(values), size), np.nan, values.dtype)
    even[:, grid[0]] = values
    return even, np.interp(np.arange(size), grid[0], times)
