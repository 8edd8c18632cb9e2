"""The settings that settle what a file leaves open, and the warnings gathered on the way."""

import codecs
import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

from jfgm.core.checks import check_choice, check_count
from jfgm.core.errors import InputError, listing
from jfgm.io.vocabulary import MISSING, ROLES, axis_named

CHOICES = {
    "lengths": ("crop", "rescale", "pad", "whole"),
    "constant": ("missing", "keep"),
    "duplicates": ("first", "last", "mean", "separate"),
    "decimal": (".", ","),
    "header": (True, False),
}
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True, kw_only=True)
class Options:
    """How to read; `jfgm.read` describes each field."""

    match: str | None = None
    axes: str | Sequence[str] | None = None
    variable: str | None = None
    subject_column: str | Sequence[str] = ()
    node_column: str | None = None
    time_column: str | None = None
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


@dataclass
class Notes:
    """Warnings gathered over many files: each is said once, followed by the cases it fits."""

    cases: dict[str, dict[str, None]] = field(default_factory=dict)
    findings: dict[str, None] = field(default_factory=dict)
    muted: bool = False  # while a reading is only tried

    def explain(self, finding: str) -> None:
        """Record a decision that needs no warning, for `jfgm inspect`."""
        self.findings[f"{finding}."] = None

    def add(self, message: str, *cases: object) -> None:
        self.cases.setdefault(message, {}).update(dict.fromkeys(map(str, cases)))

    def texts(self) -> list[str]:
        return [
            f"{message}: {listing(cases, 10, 240)}." if cases else f"{message}."
            for message, cases in self.cases.items()
        ]


def several(value: object) -> tuple[str, ...]:
    """An option that takes one value or many, as a tuple of text."""
    if value is None:
        return ()
    return tuple(map(str, value)) if isinstance(value, list | tuple | set) else (str(value),)
