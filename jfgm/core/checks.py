"""Checks on arguments that are no arrays. They need no JAX, so plots and readers use them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from jfgm.core.errors import InputError, listing

RULES = ("and", "or")
_MISSING = ("", "nan", "inf", "-inf", "<NA>", "NaT")


def check_count(name: str, value: Any, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_choice(name: str, value: Any, choices: Iterable[Any]) -> None:
    *others, last = choices
    if value not in (*others, last):
        raise InputError(f"{name} must be {listing(map(repr, others))} or {last!r}, not {value!r}.")


def is_number(value: Any) -> bool:
    value = value.item() if getattr(value, "ndim", None) == 0 else value
    return isinstance(value, Real) and not isinstance(value, bool)


def check_density(density: Any, name: str = "density") -> None:
    if not (is_number(density) and 0 < density <= 1):
        raise InputError(
            f"{name} must be a share of all pairs in (0, 1], such as 0.02, not {density!r}."
        )


def check_min_correlation(least: Any) -> None:
    if not (is_number(least) and 0 <= least < 1):
        raise InputError(f"min_correlation must be a number in [0, 1), not {least!r}.")


def check_version(what: str, version: int, newest: int) -> None:
    if version > newest:
        raise InputError(
            f"The stored {what} has version {version}, and this jfgm reads up to {newest}. "
            "Upgrade jfgm."
        )


def distinct_names(names: Iterable[Any] | None, count: int, noun: str = "node") -> tuple[str, ...]:
    """One name each, as text; "0", "1", ... unless given."""
    if isinstance(names, str | bytes) or not isinstance(names, Iterable | None):
        raise InputError(f"The {noun} names must be a list, not {names!r}.")
    text = tuple(map(str, range(count) if names is None else names))
    if len(text) != count:
        raise InputError(f"Got {len(text)} {noun} names for {count} {noun}s.")
    if repeated := [name for name, times in Counter(text).items() if times > 1]:
        raise InputError(f"These {noun} names occur twice: {listing(repeated)}.")
    return text


def sample_labels(labels: Any, count: int, what: str = "clusters") -> tuple[str, ...]:
    """One label a sample, as text, with none missing."""
    if isinstance(labels, str | bytes | dict) or not isinstance(labels, Iterable):
        raise InputError(f"{what} must be a list with one value a sample, not {labels!r}.")
    values = np.asarray(labels if hasattr(labels, "ndim") else list(labels), dtype=object)
    if values.shape != (count,):
        raise InputError(
            f"{what} must have one value for each of the {count} samples, not shape {values.shape}."
        )
    text = tuple(map(str, values))
    absent = [i for i, own in enumerate(text) if own in _MISSING or values[i] is None]
    if absent:
        raise InputError(
            f"{what} has no value for {len(absent)} samples, at positions {listing(absent, 10)} "
            "(from 0). Fill them in, or leave those samples out."
        )
    return text


def column_values(column: Any) -> np.ndarray:
    """A table's column as an array, in which objects that are all numbers become numbers."""
    values = np.asarray(column)
    if values.dtype.kind == "O" and not any(isinstance(value, str) for value in values):
        return np.array(values.tolist())
    return values


def is_factor(column: Any) -> bool:
    """Whether a table's column holds text or categories."""
    categorical = str(getattr(column, "dtype", "")) == "category"
    return categorical or column_values(column).dtype.kind in "OUS"


def node_position(node: Any, names: Sequence[Any]) -> int:
    """A node's place, from that or its name. JAX's indexing would clamp a wrong one in silence."""
    if isinstance(node, str) and node in names:
        return names.index(node)
    if is_number(node) and node in range(len(names)):
        return int(node)
    named = "" if isinstance(names, range) else ", or one of the names"
    raise InputError(
        f"There is no node {node!r}. Give a position from 0 to {len(names) - 1}{named}."
    )


def node_order(names: Sequence[str], wanted: Sequence[str], whose: str) -> list[int]:
    """Where each `wanted` node stands among `names`, which must be the same nodes."""
    if unmatched := sorted(set(names) ^ set(wanted)):
        raise InputError(f"{whose} must have the same nodes; only one has {listing(unmatched)}.")
    return [names.index(name) for name in wanted]
