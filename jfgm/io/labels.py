"""What a run of labels says about the axis that it names."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from jfgm.io.vocabulary import ELECTRODE, ROLES, plain, tidy

# A hint tips the balance and may be checked against the data; proof settles it.
HINT, PROOF = 1, 2

_NUMBERED = re.compile(r"(.*?)[_. ]?((?:(?<![^\W\d])-)?\d+(?:\.\d+)?) ?(ms|s|h|%)?")
_MONTH = re.compile(r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W?\d*", re.IGNORECASE)
_CLOCK = re.compile(r"\d{4}-\d\d(-\d\d.*)?|\d+:\d\d(:\d\d)?")
_PEOPLE = ("person", "boy", "girl", "child", "case", "rep", "obs", "pp", "mouse", "rat", "animal")
_STEMS = {
    "subject": (*ROLES["subject"], *ROLES["trial"], *_PEOPLE, "s"),
    "node": (*ROLES["node"], "chan", "eeg", "meg", "gene"),
    "time": (*(word for word in ROLES["time"] if word != "sample"), "tp", "vol", "minute"),
}


def numbering(labels: Sequence[Any]) -> tuple[str, np.ndarray] | None:
    """The common stem and the numbers of labels such as T_0, T_2 and T_4, if they are such."""
    parts: list[re.Match[str]] = []
    for label in labels:
        part = _NUMBERED.fullmatch(tidy(label))
        if part is None or (parts and part[1] != parts[0][1]):
            return None
        parts.append(part)
    return (parts[0][1], np.array([float(part[2]) for part in parts])) if parts else None


def axes_of(labels: Sequence[Any] | np.ndarray) -> tuple[tuple[str, ...], int] | None:
    """The axes that may bear these labels, and how sure that is; None for a mere count."""
    if getattr(labels, "dtype", np.dtype(object)).kind in "mM":
        return ("time",), PROOF
    texts = [tidy(label) for label in list(labels)[:500]]
    if len(texts) < 2 or len(set(texts)) < len(texts):
        return None
    if (numbers := as_floats(texts)) is not None:
        return _of_numbers(numbers)
    if all(_MONTH.fullmatch(text) or _CLOCK.fullmatch(text) for text in texts):
        return ("time",), PROOF
    if all(text.startswith("sub-") for text in texts):
        return ("subject",), PROOF
    if (numbered := numbering(texts)) is not None:
        stem = plain(numbered[0])
        for axis, stems in _STEMS.items():
            if stem in stems:
                return (axis,), HINT if len(stem) == 1 else PROOF
        # R puts an X before a name that is a number.
        if stem in ("", "x", "v"):
            return _of_numbers(numbered[1])
        return (("subject", "node"), HINT) if stem in ("p", "e") else None
    sided = re.compile(r".*[_. ][LR]|(.*_)?[LR]H?[_. ].*|(left|right).*", re.IGNORECASE)
    if 2 * sum(bool(ELECTRODE.fullmatch(t) or sided.fullmatch(t)) for t in texts) > len(texts):
        return ("node",), PROOF
    return ("subject", "node"), PROOF


def _of_numbers(numbers: np.ndarray) -> tuple[tuple[str, ...], int] | None:
    steps = np.diff(numbers)
    if (steps > 0).all() and ((numbers % 1).any() or numbers[0] < 0):
        return ("time",), PROOF
    even = len(steps) > 2 and steps[0] > 1 and not np.ptp(steps)
    return (("time",), HINT) if even else None


def as_floats(labels: Any) -> np.ndarray | None:
    try:
        return np.asarray(labels).astype(float)
    except (TypeError, ValueError):
        return None


def times_in(labels: Sequence[Any]) -> np.ndarray | None:
    """The times in labels such as 0.5 or T_200; others say no more than their order."""
    # Python would read 1_0 as 10.
    times = None if any("_" in str(label) for label in labels) else as_floats(labels)
    if times is None and (numbered := numbering(labels)) is not None:
        stem, numbers = numbered
        lags = stem.endswith("-") and (np.diff(numbers) < 0).all()  # t-3, t-2, t-1
        if len(set(numbers)) == len(numbers):
            times = -numbers if lags else numbers
    return times


def date_seconds(dates: np.ndarray) -> np.ndarray:
    """NumPy dates as seconds since 1970, or durations as seconds."""
    origin = np.zeros((), dates.dtype)
    return (dates - origin) / np.timedelta64(1, "s")
