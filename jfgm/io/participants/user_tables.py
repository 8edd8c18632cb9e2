"""Tables that are passed beside the curves: their rows matched by id, and their usual slips."""

import re
import shlex
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from jfgm.core.checks import column_values, is_factor
from jfgm.core.errors import InputError, listing
from jfgm.io.checks.codes import missing_codes
from jfgm.io.vocabulary import plain, subject_key

_CODED = re.compile(r"site|scanner|cent(er|re)|group|dx|diagnosis|batch|race|ethnic|condition")
_MOST_CODES = 30


def in_sample_order(
    table: Any, what: str, subjects: Sequence[str], clusters: Sequence[str] | None = None
) -> Any:
    """A pandas table whose index holds the samples' ids, with a row for each in their order.

    A table with one row for each of the `clusters` gives that row to all of a cluster's samples.
    Anything else is returned as it is, to be taken by position.
    """
    if isinstance(table, dict):
        return {key: in_sample_order(own, what, subjects, clusters) for key, own in table.items()}
    if not _has_ids(table):
        return table
    ids, named = list(map(str, table.index)), list(subjects) != list(map(str, range(len(subjects))))
    rows = _rows(ids, subjects) if named else [None]
    if None in rows and clusters is not None and len(ids) != len(subjects):
        rows = by_cluster if None not in (by_cluster := _rows(ids, clusters)) else rows
    if None not in rows:
        return table.iloc[rows]
    in_order = len(ids) == len(rows) and all(row in (i, None) for i, row in enumerate(rows))
    if 2 * rows.count(None) < len(rows) and not in_order:
        lacking = [own for own, row in zip(subjects, rows, strict=True) if row is None]
        raise InputError(
            f"The index of {what} holds the samples' ids, but has no single row for "
            f"{listing(lacking)}. Mend the table, or leave those samples out; to take the rows in "
            "their order, use reset_index(drop=True)."
        )
    return table


def _has_ids(table: Any) -> bool:
    """Whole numbers without a name are row numbers, which sorting and shuffling leave behind."""
    if not hasattr(table, "iloc") or table.index.nlevels > 1:
        return False
    return table.index.name is not None or table.index.dtype.kind not in "iu"


def _rows(ids: Sequence[str], wanted: Sequence[str]) -> list[int | None]:
    """By the exact text where that is there, and otherwise as 7 stands for sub-007."""
    exact, loose = _single_rows(ids), _single_rows(list(map(subject_key, ids)))
    return [exact.get(own, loose.get(subject_key(own))) for own in wanted]


def _single_rows(ids: Sequence[str]) -> dict[str, int]:
    counts = Counter(ids)
    return {own: row for row, own in enumerate(ids) if counts[own] == 1}


def column_notes(name: Any, column: Any) -> list[str]:
    """Warn of numbers that count as a quantity, but look like codes or hold one for a gap."""
    values = column_values(column)
    if values.dtype.kind not in "iuf" or is_factor(column):
        return []
    name = name if isinstance(name, str) else f"Covariate {name}"
    if codes := missing_codes(values.astype(float).reshape(-1, 1, 1)):
        code = max(codes, key=abs)
        return [
            f"{name} holds {code:g} for {np.sum(values == code)} samples, far from its other "
            "values, and that counts as a measurement. If it marks a missing one, fill it in or "
            "leave those samples out."
        ]
    levels = np.unique(values)
    if not 2 < len(levels) < _MOST_CODES or (levels % 1).any() or not _CODED.search(plain(name)):
        return []
    return [
        f"{name} counts as a quantity. If its {len(levels)} values are codes, give them as text, "
        f"or on the command line give --factor {shlex.quote(name)}."
    ]
