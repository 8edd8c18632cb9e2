"""What every reader returns: one recording a sample."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

import numpy as np
from jaxtyping import Bool, Float, Int

AXES = ("subject", "node", "time")


@dataclass(frozen=True)
class Layout:
    """What a source's axes were taken to be, and whether that was known or guessed."""

    source: str
    order: tuple[str, ...]
    rivals: tuple[tuple[str, ...], ...] = ()  # the orders that its labels allow too; none if known
    unusual: bool = False  # a guess that the values must bear out, and not merely allow
    matrix: bool = False  # the first axis runs over files, so --axes need not name it


@dataclass(frozen=True)
class Event:
    """Something that happened during a recording. Its onset counts from the first point."""

    name: str
    onset: float
    duration: float = 0.0
    traits: Mapping[str, str] = field(default_factory=dict)

    @property
    def is_bad(self) -> bool:
        """Whether it marks an artefact or a seam, in the words of MNE and EEGLAB."""
        return bool(re.match(r"(bad|edge|boundary)(?![a-z])", self.name, re.IGNORECASE))


@dataclass(frozen=True)
class Piece:
    """Where a sample lies in the longer recording that it was cut from."""

    recording: str
    onset: float
    rows: Int[np.ndarray, " T"] | None = None  # the nearest of the recording's, if that was read
    recorded: int = 0  # how many rows the recording has


@dataclass(frozen=True, kw_only=True)
class Recording:
    """One sample's curves, with as much as its source says about them."""

    source: str
    values: Float[np.ndarray, "T p"]
    names: tuple[str, ...] | None = None
    # In the order of time. With one column a node, NaN follows each curve's last point.
    times: Float[np.ndarray, "T *p"] | None = None
    dated: bool = False
    in_beeps: bool = False  # each time holds a day and a beep, until all tables are read
    step: float | None = None  # between its points, where the user states it
    layout: Layout | None = None  # None where the format or the user says what each axis is

    # The columns that hold no data, by name: "bad", or a type such as "ecg" or "marker".
    channels: Mapping[str, str] | None = None
    events: Sequence[Event] = ()
    marker_names: Sequence[str] = ()  # what 1, 2, ... stand for in a marker column that held text
    piece: Piece | None = None

    subject: str | None = None
    trial: str | None = None  # tells apart the samples of one subject
    cluster: str | None = None
    traits: Mapping[str, str] = field(default_factory=dict)  # such as its session, or an age
    pooled: bool = False  # one of an array's samples, and the array is named for no one in it
    row: int | None = None  # in the participant table
    position: int | None = None  # in an array that names no subjects
    advice: str = ""  # what to do, should it be the only recording
    one_node: bool = False  # its columns are the subjects of one node
    file: Path | None = None

    from_table: bool = False
    row_numbers: Float[np.ndarray, " T"] | None = None
    # Whether an empty row or column is a gap in the data or in the
    # layout shows only beside the other subjects' tables.
    empty_rows: Bool[np.ndarray, " T"] | None = None
    empty_columns: Bool[np.ndarray, " p"] | None = None

    @property
    def node_names(self) -> tuple[str, ...]:
        return self.names or _numbers(self.values.shape[1])

    @property
    def owner(self) -> str:
        return str(self.position) if self.subject is None else self.subject

    @property
    def label(self) -> str:
        return self.owner if self.trial is None else f"{self.owner}/{self.trial}"

    @property
    def origin(self) -> str:
        """Where to look for it, for a message."""
        return self.source if self.label in self.source else f"{self.source} ({self.label})"


@lru_cache(maxsize=1)
def _numbers(count: int) -> tuple[str, ...]:
    return tuple(map(str, range(count)))
