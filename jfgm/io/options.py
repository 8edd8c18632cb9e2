"""The settings that settle what a file leaves open, and the warnings gathered on the way."""

import codecs
import contextlib
import difflib
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Any

import numpy as np

from jfgm.core.checks import check_choice, check_count, is_number
from jfgm.core.errors import InputError, listing, with_cases
from jfgm.io.vocabulary import MISSING, ROLES, axis_named, is_marker, tidy

CHOICES = {
    "lengths": ("crop", "rescale", "pad", "whole"),
    "constant": ("missing", "keep"),
    "duplicates": ("first", "last", "mean", "separate", "spread"),
    "decimal": (".", ","),
    "header": (True, False),
}
_NEEDS = {"overlap": "window", "span": "events", "event_column": "events"}
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True, kw_only=True)
class Options:
    """How to read; `jfgm.read` describes each field."""

    match: str | None = None
    layout: str | None = None
    node: str | Sequence[str] = ()
    drop_node: str | Sequence[str] = ()
    names: tuple[str, ...] | None = None
    window: float | None = None
    overlap: float | None = None
    events: str | Sequence[str] = ()
    span: Sequence[float] | None = None
    event_column: str | None = None
    axes: str | Sequence[str] | None = None
    variable: str | None = None
    subject_column: str | Sequence[str] = ()
    node_column: str | None = None
    time_column: str | Sequence[str] | None = None
    value_column: str | None = None
    ignore_column: str | Sequence[str] = ()
    lengths: str | None = None
    time_step: str | float | None = None
    duplicates: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    missing: str | float | Sequence[str | float] = ()
    date_format: str | None = None
    stacked: int | None = None
    cluster: str | None = None
    constant: str | None = None

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) is not None:
                check_choice(name, value, choices)
        if (mark := self.delimiter_character) is not None and (len(mark) != 1 or mark in '"\r\n'):
            raise InputError(f"delimiter must be one character, tab or space, not {mark!r}.")
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except LookupError:
                raise InputError(
                    f"{self.encoding!r} is not a known encoding, as utf-8 and cp1250 are."
                ) from None
        if self.stacked is not None:
            check_count("stacked", self.stacked, 2)
        self._check_cutting()
        order = self.axis_order
        complete = (
            {"subject", "node", "time"},
            {"node", "time"},
            {"subject", "trial", "node", "time"},
        )
        if self.axes is not None and (set(order) not in complete or len(set(order)) < len(order)):
            raise InputError(
                "axes must give an order such as 'subject,time,node', or 'node,time' for one "
                f"subject's matrix, not {self.axes!r}."
            )

    def _check_cutting(self) -> None:
        window, overlap, span = self.window, self.overlap, self.span
        if window is not None and not (is_number(window) and 0 < window < math.inf):
            raise InputError(f"window must be a positive length of time, not {window!r}.")
        if overlap is not None and not (is_number(overlap) and 0 <= overlap < 1):
            raise InputError(f"overlap must be a share from 0 to below 1, not {overlap!r}.")
        if span is not None and not (
            np.shape(span) == (2,)
            and all(map(is_number, span))
            and -math.inf < span[0] < span[1] < math.inf
        ):
            raise InputError(f"span must be a start and a later end, as (-0.2, 0.8), not {span!r}.")
        for option, needed in _NEEDS.items():
            if getattr(self, option) is not None and not several(getattr(self, needed)):
                raise InputError(f"{flag(option)} needs {flag(needed)} as well.")

    @property
    def cuts(self) -> bool:
        """Whether the recordings are cut into several samples each."""
        return self.window is not None or bool(several(self.events))

    @property
    def chooses_nodes(self) -> bool:
        return bool(several(self.node) or several(self.drop_node))

    def chosen_nodes(self, names: Sequence[str], notes: "Notes") -> set[str]:
        """The names that `node` takes and `drop_node` leaves."""
        notes.offer("node", names)
        notes.offer("drop_node", names)
        taken = all_fitting(names, self.node) if several(self.node) else set(names)
        return taken - all_fitting(names, self.drop_node)

    def marks_events(self, name: str) -> bool:
        """Whether a column of this name gives the events."""
        if self.event_column is None:
            return is_marker(name)
        return bool(fitting([name], str(self.event_column)))

    @property
    def delimiter_character(self) -> str | None:
        return _DELIMITERS.get(self.delimiter or "", self.delimiter)

    @cached_property
    def missing_marks(self) -> frozenset[str]:
        return MISSING | {mark.casefold() for mark in several(self.missing)}

    @cached_property
    def missing_numbers(self) -> list[float]:
        numbers = []
        for mark in several(self.missing):
            with contextlib.suppress(ValueError):
                numbers.append(float(mark.replace("\u2212", "-")))
        return numbers

    def for_one_node(self) -> "Options | None":
        """If `axes` says that each matrix is a node's: how to read it, with subjects as nodes."""
        first, *rest = self.axis_order or ("subject",)
        if len(rest) != 2 or first != "node":
            return None
        return replace(self, axes=["node" if axis == "subject" else axis for axis in rest])

    @cached_property
    def axis_order(self) -> tuple[str, ...]:
        """`axes` in the words subject, node and time; empty when not given."""
        words = several(self.axes)
        if isinstance(self.axes, str):
            words = tuple(self.axes if len(self.axes) <= 3 else re.findall(r"\w+", self.axes))
        letters = {"n": "subject", "p": "node"}
        if len(words) == 4:  # otherwise trials are the subjects
            letters |= dict.fromkeys(ROLES["trial"], "trial")
        return tuple(letters.get(word.lower()) or axis_named(word) or word for word in words)


def make_options(settings: dict[str, Any]) -> Options:
    known = [field.name for field in fields(Options)]
    if unknown := [name for name in settings if name not in known]:
        raise TypeError(f"read has no option {unknown[0]!r}. Its options are {listing(known)}.")
    return Options(**settings)


def refuse_unused(options: Options, notes: "Notes") -> None:
    """An option for a table's columns or a file's variables needs input that has such."""
    for option in ("subject_column", "node_column", "time_column", "value_column", "variable"):
        kind = "variable" if option == "variable" else "columns"
        given = [own for own in several(getattr(options, option)) if own.lower() != "none"]
        if given and kind not in notes.offers:
            lacking = "variables or sheets" if option == "variable" else "table"
            raise InputError(
                f"{flag(option)} {given[0]!r} fits nothing, since the input has no {lacking}. "
                "Leave it out; --node and --drop-node choose the nodes of any format."
            )


@dataclass
class Notes:
    """What is gathered over many files: each warning is said once, with the cases it fits.

    `offers` holds, for each option, the names that it could have matched in any file.
    """

    cases: dict[str, dict[str, int]] = field(default_factory=dict)
    findings: dict[str, None] = field(default_factory=dict)
    muted: bool = False  # while a reading is only tried
    nouns: dict[str, str] = field(default_factory=dict)
    offers: dict[str, dict[str, None]] = field(default_factory=dict)
    kept: dict[str, None] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(
            {"nouns": {}, "offers": {}, "kept": {}} | state
        )  # earlier pickles lack these

    def explain(self, finding: str) -> None:
        """Record a decision that needs no warning, for `jfgm inspect`."""
        self.findings[f"{finding}."] = None

    def add(self, message: str, *cases: object, noun: str = "file", values: int = 0) -> None:
        """Each of the `cases` is a `noun`, and may concern a number of `values`."""
        self.nouns[message] = noun
        self.cases.setdefault(message, {}).update(dict.fromkeys(map(str, cases), values))

    def keep(self, note: str) -> None:
        """Pass on a warning that is already worded."""
        self.kept[note] = None

    def texts(self) -> list[str]:
        return [*self.kept] + [
            with_cases(
                message, own, self.nouns.get(message, "case"), sum(filter(None, own.values()))
            )
            for message, own in self.cases.items()
        ]

    def offer(self, option: str, names: Iterable[str] = ()) -> None:
        self.offers.setdefault(option, {}).update(dict.fromkeys(names))

    def refuse_unmatched(self, option: str, patterns: object, noun: str) -> None:
        """Each pattern must fit one of the names that were offered for the option."""
        names = list(self.offers.get(option, ()))
        for pattern in several(patterns):
            if not fitting(names, pattern):
                close = difflib.get_close_matches(pattern, names)
                found = listing(dict.fromkeys([*close, *names]), 12) or "none"
                raise InputError(f"{flag(option)} {pattern!r} fits no {noun}. Found: {found}.")


def fitting(names: Sequence[str], pattern: str) -> list[str]:
    """The name that is `pattern`, or else those that fit it; in any letter case if none does."""
    for form in (str, str.casefold):
        wanted = form(tidy(pattern))
        found = [name for name in names if form(name) == wanted]
        if found := found or [name for name in names if fnmatchcase(form(name), wanted)]:
            return found
    return []


def all_fitting(names: Sequence[str], patterns: object) -> set[str]:
    return {name for pattern in several(patterns) for name in fitting(names, pattern)}


def flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def several(value: object) -> tuple[str, ...]:
    """An option that takes one value or many, as a tuple of text."""
    if value is None:
        return ()
    many = isinstance(value, Iterable) and not isinstance(value, str | bytes)
    return tuple(map(str, value)) if many else (str(value),)  # type: ignore[call-overload]
