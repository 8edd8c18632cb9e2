"""What jfgm raises and warns of."""

import re
import sys
import warnings
from collections.abc import Iterable
from itertools import accumulate
from pathlib import Path
from typing import Any


class InputError(ValueError):
    """The data or a setting cannot be used; the message names the cause.

    It is a `ValueError`. Under `jit` or `vmap` only shapes and static settings can be checked.
    """


class DataWarning(UserWarning):
    """The data has a flaw that the fit works around.

    To stop at one instead, call ``warnings.simplefilter("error", jfgm.DataWarning)``.
    """


class ConvergenceWarning(RuntimeWarning):
    """A solver ended short of its tolerance, so the result may be inexact.

    The message says why and what to change. Under `jit` or `vmap` no warning can be given: read the
    result's `converged`.
    """


def warn(note: str, category: type[Warning] = DataWarning) -> None:
    """Warn from the first frame outside jfgm, so that the warning shows the user's line."""
    package, frame, level = Path(__file__).parents[1], sys._getframe(), 1
    while frame.f_back and Path(frame.f_code.co_filename).is_relative_to(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(note, category, stacklevel=level)


def listing(items: Iterable[Any], limit: int = 30, width: int = 360) -> str:
    """Items joined for a message; past `limit` items or `width` characters the rest are counted."""
    words = [str(item) for item in items]
    ends = accumulate(len(word) + 2 for word in words[:limit])
    shown = max(1, sum(end <= width for end in ends))
    rest = f" and {len(words) - shown} more" if len(words) > shown else ""
    return ", ".join(words[:shown]) + rest


class Note(str):
    """A warning that shows a few of its `cases`, and holds them all."""

    cases: tuple[str, ...] = ()


def with_cases(message: str, cases: Iterable[Any], noun: str, values: int = 0) -> str:
    """The cause and the remedy in `message`, and then a count of the cases and three of them."""
    texts = tuple(map(str, cases))
    shown = [text if len(text) <= 120 else f"{text[:57]}...{text[-60:]}" for text in texts[:3]]
    count = f"{len(texts)} {noun}{'s' * (len(texts) > 1)}" + f" ({values} values)" * bool(values)
    found = f" {count}{', such as' if len(texts) > 3 else ':'} {', '.join(shown)}."
    # A few cases may follow a bare cause at once.
    at_once = 0 < len(texts) <= 3 and not values and not re.search(r"--|[.;] ", message)
    note = Note(
        f"{message}: {', '.join(shown)}." if at_once else f"{message}.{found * bool(texts)}"
    )
    note.cases = texts
    return note


def warning_record(notes: Iterable[str]) -> dict[str, Any]:
    """For a result's `info`: each warning once, and all cases of those that show only a few."""
    once = dict.fromkeys(notes)
    cases = {str(note): list(note.cases) for note in once if isinstance(note, Note)}
    long = {text: own for text, own in cases.items() if len(own) > 3}
    return {"warnings": list(map(str, once)), "warning_cases": long}


def span(*values: float) -> str:
    """The least and the largest of some numbers, for a message."""
    low, high = (
        f"{end:.6g}" if end % 1 == 0 else f"{end:.4g}" for end in (min(values), max(values))
    )
    return low if low == high else f"{low} to {high}"
