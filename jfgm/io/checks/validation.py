"""The checks on values that every form of input passes through."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from hashlib import blake2b

import numpy as np
from jaxtyping import Bool, Float, Int

from jfgm.core.errors import InputError, listing, warn
from jfgm.curves import Curves
from jfgm.io.checks.flat import CENSORED, censored_times, flat_data
from jfgm.io.vocabulary import without_repeat_keys

# Once this is noted, the constant curves that are left are data.
_KEPT = "Constant curves are kept as data"
_ZEROS_KEPT = "Time points that are zero at every node are kept as data."
_INDEPENDENT = "Ids repeat"


def screen(
    curves: Curves,
    notes: Sequence[str] = (),
    constant: str | None = None,
    independent: bool = False,
) -> Curves:
    """Refuse what cannot be fitted, mark empty curves missing, and warn of each flaw.

    `notes` are a reader's own warnings. Screening the result again changes and repeats nothing.
    """
    _refuse_size(curves)
    values = curves.values
    low, high = np.fmin.reduce(values, axis=2), np.fmax.reduce(values, axis=2)
    if np.isinf(low).any() or np.isinf(high).any():
        _refuse_infinite(curves)
    counts = values.shape[2] - np.count_nonzero(np.isnan(values), axis=2)
    flat = (low == high) & (counts > 1)
    decided = any(note.startswith(_KEPT) for note in curves.notes)
    kept = flat_data(values, flat, low, constant or ("keep" if decided else None))
    empty = flat & ~kept
    if empty.any():
        values = np.where(empty[:, :, None], np.nan, values)
    absent = empty | (counts == 0)
    void = absent.all(axis=1)
    if np.count_nonzero(~void) < 2:
        raise InputError("Fewer than 2 subjects have a curve that is neither constant nor missing.")
    if void.any():
        left = listing(np.array(curves.subjects)[void], 10)
        note = f"Left out, since every curve of theirs is constant or missing: {left}."
        return screen(curves.take(~void), [*notes, note], constant, independent)
    found = _absence_notes(curves, absent, counts * empty, constant)
    if constant != "keep" and not any(note.startswith(_ZEROS_KEPT) for note in curves.notes):
        values, blanked = _without_censored(curves, values)
        counts = np.count_nonzero(~np.isnan(values), axis=2) if blanked else counts
        found += blanked
    elif constant and _without_censored(curves, values)[1]:
        found.append(_ZEROS_KEPT)
    if curves.grid.ndim == 1 and (filled := _filled_with_means(values) & ~flat).any():
        values = np.where(filled[:, :, None], np.nan, values)
        found.append(
            f"{filled.sum()} curves are their node's mean curve, and count as missing, since a "
            f"mean in their place makes false edges. They are at "
            f"{listing(np.array(curves.names)[filled.any(axis=0)], 6)}."
        )
    if kept.any() and not decided:
        found.append(
            f"{_KEPT} ({kept.sum()} curves, {counts[kept].sum()} values) at "
            f"{listing(np.array(curves.names)[kept.any(axis=0)], 6)}"
            + (
                "."
                if constant
                else ", whose other curves reach that value too. --constant "
                "missing counts them as missing."
            )
        )
    found += [
        *_twin_notes(curves, values),
        *code_notes(values),
        *_repeat_notes(curves, independent),
    ]
    points = np.reshape(curves.lengths or values.shape[2], (-1, 1)) * ~absent
    if (curves.grid.ndim == 1 or curves.lengths) and (gaps := (points - counts)[~absent].sum()):
        share = 100 * gaps / points.sum()
        found.append(
            f"{gaps} values ({share:.2g}%) are missing; "
            "those curves are fitted from the points that exist."
        )
    fresh = [
        note
        for note in dict.fromkeys([*notes, *found])
        if not any(known.startswith(note) for known in curves.notes)
    ]
    for note in fresh:
        warn(note)
    return replace(curves, values=values, notes=(*curves.notes, *fresh))


def _without_censored(
    curves: Curves, values: Float[np.ndarray, "n p T"]
) -> tuple[Float[np.ndarray, "n p T"], list[str]]:
    """A time at which all subjects are zero is where their curves were anchored, and stays."""
    if curves.grid.ndim > 1 and not curves.lengths:
        return values, []
    censored = np.array([censored_times(scan) for scan in values])
    if censored.any():
        censored &= np.nan_to_num(values).any(axis=(0, 1))[None]
    if not (rows := np.flatnonzero(censored.any(axis=1)).tolist()):
        return values, []
    cases = listing((f"{curves.subjects[row]} ({censored[row].sum()})" for row in rows), 10, 240)
    return np.where(censored[:, None], np.nan, values), [f"{CENSORED}: {cases}."]


def _refuse_size(curves: Curves) -> None:
    for size, noun in zip(curves.shape, ("subject", "node", "time point"), strict=True):
        if size < 2:
            raise InputError(
                f"Found one {noun} in data of shape {curves.shape} (subjects, nodes, time points); "
                f"a graph needs at least 2 {noun}s."
            )


def _refuse_infinite(curves: Curves) -> None:
    infinite = np.isinf(curves.values)
    subject, node, time = np.unravel_index(infinite.argmax(), infinite.shape)
    raise InputError(
        f"Subject {curves.subjects[subject]}, node {curves.names[node]}, time point {time + 1} "
        f"is infinite ({infinite.sum()} in all). Mark a missing point as NaN."
    )


def _absence_notes(
    curves: Curves,
    absent: Bool[np.ndarray, "n p"],
    replaced: Int[np.ndarray, "n p"],
    constant: str | None,
) -> list[str]:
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
        cases = (f"{subjects[row]} (node {listing(names[partly[row]], 2, 40)})" for row in rows)
        count = replaced[partly].sum()
        advice = "." if constant else "; --constant keep takes them as data."
        notes.append(
            f"A node is constant or missing in {len(rows)} of {len(subjects)} subjects, and counts "
            f"as missing for them: {listing(cases, 15, 400)}."
            + (f" That replaces {count} values{advice}" if count else "")
        )
    return notes


def _repeat_notes(curves: Curves, independent: bool) -> list[str]:
    """Warn where the ids show several samples of one subject, and no clusters say so."""
    if curves.clusters or any(note.startswith(_INDEPENDENT) for note in curves.notes):
        return []
    people = Counter(map(without_repeat_keys, curves.subjects))
    if not 1 < len(people) < len(curves.subjects):
        return []
    person = people.most_common(1)[0][0]
    own = [label for label in curves.subjects if without_repeat_keys(label) == person]
    return [
        f"{_INDEPENDENT} ({listing(own, 2)}), but the samples count as independent, which gives "
        f"false edges.{'' if independent else ' Give clusters= or --cluster.'}"
    ]


def _twin_notes(curves: Curves, values: Float[np.ndarray, "n p T"]) -> list[str]:
    notes = twin_nodes(values, curves.names)
    if subjects := _twins(values, curves.subjects):
        notes.append(f"These subjects have identical data: {listing(subjects, 10)}.")
    alike = np.flatnonzero((values[0] == values[-1]).all(axis=1))
    if same := [curves.names[node] for node in alike if (values[:, node] == values[0, node]).all()]:
        notes.append(
            f"The same curve in every subject, so kept as an isolated node: {listing(same)}."
        )
    return notes


def _filled_with_means(values: Float[np.ndarray, "n p T"]) -> Bool[np.ndarray, "n p"]:
    """The curves that are their node's mean curve, which is how gaps often get filled."""
    some = values[:, :, :: max(values.shape[2] // 16, 1)]
    seen = ~np.isnan(some)
    means = np.where(seen, some, 0).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    distances = np.abs(np.where(seen, some - means[None], 0)).max(axis=2)
    filled = (distances < 1e-3 * np.quantile(distances, 0.9, axis=0)[None]) & seen.all(axis=2)
    # One curve can be the mean by design, as the middle of three evenly spaced ones is.
    return filled & (filled.sum(axis=0) > 1)[None]


def twin_nodes(values: Float[np.ndarray, "n p T"], names: Sequence[str]) -> list[str]:
    if not (twins := _twins(values.swapaxes(0, 1), names)):
        return []
    others = f" So are {listing(twins[1:], 5, 200)}." if twins[1:] else ""
    return [
        f"Nodes {twins[0]} are identical; each explains the other entirely, which can hide their "
        f"edges to other nodes.{others}"
    ]


def _twins(blocks: np.ndarray, labels: Sequence[str]) -> list[str]:
    groups = [list(range(len(labels)))]
    # A few values set most blocks apart, and the rest are compared whole.
    for part in (np.s_[:, blocks.shape[2] // 2], np.s_[:]):
        alike = defaultdict(list)
        for i in (i for group in groups for i in group):
            # One bit pattern for every NaN, and for both zeros.
            canonical = np.where(np.isnan(blocks[i][part]), np.inf, blocks[i][part] + 0.0)
            alike[blake2b(canonical.tobytes()).digest()].append(i)
        groups = [group for group in alike.values() if len(group) > 1]
    named = [[labels[i] for i in g] for g in groups if not np.isnan(blocks[g[0]]).all()]
    return [f"{listing(group[:-1], 6)} and {group[-1]}" for group in named]


def missing_code(values: Float[np.ndarray, "*shape"]) -> float | None:
    """A usual code for a missing value, if it lies far below all other values."""
    code = np.fmin.reduce(values, axis=None)
    if code not in (-99, -999, -9999) or values[values > code].min(initial=0) < code / 2:
        return None
    return float(code)


def code_notes(values: Float[np.ndarray, "n p T"]) -> list[str]:
    if (code := missing_code(values)) is None:
        return []
    return [
        f"The value {code:g} ({np.count_nonzero(values == code)} times) lies far below all "
        f"others. If it marks missing points, give --missing {code:g}."
    ]
