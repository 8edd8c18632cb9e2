"""The checks on values that every form of input passes through."""

import sys
import warnings
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from hashlib import blake2b
from pathlib import Path

import numpy as np
from jaxtyping import Bool, Float

from jfgm.core.errors import DataWarning, InputError
from jfgm.curves import Curves, listing
from jfgm.io.vocabulary import without_repeat_keys


def screen(curves: Curves, notes: Sequence[str] = ()) -> Curves:
    """Refuse what cannot be fitted, mark constant curves missing, and warn of each flaw.

    `notes` are a reader's own warnings. Screening the result again changes and repeats nothing.
    """
    _refuse_unusable(curves)
    values = curves.values
    counts = np.count_nonzero(~np.isnan(values), axis=2)
    constant = (np.fmax.reduce(values, axis=2) == np.fmin.reduce(values, axis=2)) & (counts > 1)
    if constant.any():
        values = np.where(constant[:, :, None], np.nan, values)
    absent = constant | (counts == 0)
    void = absent.all(axis=1)
    if np.count_nonzero(~void) < 2:
        raise InputError("Fewer than 2 subjects have a curve that is neither constant nor missing.")
    if void.any():
        left = listing(np.array(curves.subjects)[void])
        note = f"Left out, since every curve of theirs is constant or missing: {left}."
        return screen(curves.take(~void), [*notes, note])
    found = [*_absence_notes(curves, absent), *_twin_notes(curves, values), *_code_notes(values)]
    found += _repeat_notes(curves)
    if curves.grid.ndim == 1 and (gaps := int((values.shape[2] - counts[~absent]).sum())):
        share = 100 * gaps / (np.count_nonzero(~absent) * values.shape[2])
        found.append(
            f"{gaps} values ({share:.2g}%) are missing; "
            "those curves are fitted from the points that exist."
        )
    fresh = [note for note in dict.fromkeys([*notes, *found]) if note not in curves.notes]
    for note in fresh:
        warnings.warn(note, DataWarning, stacklevel=_caller_level())
    return replace(curves, values=values, notes=(*curves.notes, *fresh))


def _caller_level() -> int:
    """The stack level of the first frame outside jfgm, so that a warning shows the user's line."""
    package, frame, level = Path(__file__).parents[1], sys._getframe(1), 1
    while frame.f_back and Path(frame.f_code.co_filename).is_relative_to(package):
        frame, level = frame.f_back, level + 1
    return level


def _refuse_unusable(curves: Curves) -> None:
    for size, noun in zip(curves.shape, ("subject", "node", "time point"), strict=True):
        if size < 2:
            raise InputError(
                f"Found one {noun} in data of shape {curves.shape} (subjects, nodes, time points); "
                f"a graph needs at least 2 {noun}s."
            )
    infinite = np.isinf(curves.values)
    if infinite.any():
        subject, node, time = np.unravel_index(infinite.argmax(), infinite.shape)
        raise InputError(
            f"Subject {curves.subjects[subject]}, node {curves.names[node]}, time point {time + 1} "
            f"is infinite ({infinite.sum()} in all). Mark a missing point as NaN."
        )


def _absence_notes(curves: Curves, absent: Bool[np.ndarray, "n p"]) -> list[str]:
    names, subjects = np.array(curves.names), np.array(curves.subjects)
    dead = absent.all(axis=0)
    notes = []
    if dead.any():
        notes.append(
            f"Constant or missing in every subject, so kept as an isolated node: "
            f"{listing(names[dead])}."
        )
    partly = absent & ~dead
    if rows := np.flatnonzero(partly.any(axis=1)).tolist():
        cases = (f"{subjects[row]} (node {listing(names[partly[row]], 6)})" for row in rows)
        notes.append(
            f"A node is constant or missing in {len(rows)} of {len(subjects)} subjects, and counts "
            f"as missing for them: {listing(cases, 100)}."
        )
    return notes


def _repeat_notes(curves: Curves) -> list[str]:
    """Warn where the ids show several samples of one subject, and no clusters say so."""
    people = Counter(map(without_repeat_keys, curves.subjects))
    if curves.clusters or not 1 < len(people) < len(curves.subjects):
        return []
    person = people.most_common(1)[0][0]
    own = [label for label in curves.subjects if without_repeat_keys(label) == person]
    return [
        f"Ids repeat ({listing(own, 2)}), but the samples count as independent, which gives "
        "false edges. Give clusters= or --cluster."
    ]


def _twin_notes(curves: Curves, values: Float[np.ndarray, "n p T"]) -> list[str]:
    notes = [
        f"Nodes {twins} are identical; each explains the other entirely, which can hide their "
        "edges to other nodes."
        for twins in _twins(values.swapaxes(0, 1), curves.names)
    ]
    if subjects := _twins(values, curves.subjects):
        notes.append(f"These subjects have identical data: {listing(subjects, 10)}.")
    flat = np.fmax.reduce(values, axis=0) == np.fmin.reduce(values, axis=0)
    if (same := flat.all(axis=1) & ~np.isnan(values).any(axis=(0, 2))).any():
        notes.append(
            "The same curve in every subject, so kept as an isolated node: "
            f"{listing(np.array(curves.names)[same])}."
        )
    return notes


def _twins(blocks: np.ndarray, labels: Sequence[str]) -> list[str]:
    groups = defaultdict(list)
    for label, block in zip(labels, blocks, strict=True):
        if not np.isnan(block).all():
            # One bit pattern for every NaN, and for both zeros.
            canonical = np.where(np.isnan(block), np.inf, block + 0.0)
            groups[blake2b(canonical.tobytes()).digest()].append(label)
    return [f"{listing(group[:-1])} and {group[-1]}" for group in groups.values() if len(group) > 1]


def _code_notes(values: Float[np.ndarray, "n p T"]) -> list[str]:
    """Warn of a usual code for a missing value that lies far below all other values."""
    code = np.nanmin(values)
    if code not in (-99, -999, -9999) or values[values > code].min() < code / 2:
        return []
    return [
        f"The value {code:g} ({np.count_nonzero(values == code)} times) lies far below all "
        f"others. If it marks missing points, give --missing {code:g}."
    ]
