"""The checks on values that every form of input passes through."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from hashlib import blake2b

import numpy as np
from jaxtyping import Bool, Float

from jfgm.core.errors import InputError, listing, warn, with_cases
from jfgm.curves import Curves
from jfgm.io.checks.scan import KEPT, ZEROS_KEPT, check_scans
from jfgm.io.options import Notes
from jfgm.io.vocabulary import without_repeat_keys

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

    def is_known(message: str) -> bool:
        return any(note.startswith(message) for note in curves.notes)

    found, on_grid = Notes(), curves.grid.ndim == 1 or bool(curves.lengths)
    values, void = check_scans(
        curves.values,
        curves.names,
        curves.subjects,
        found,
        constant=constant or ("keep" if is_known(KEPT) else None),
        keep_zeros=constant == "keep" or is_known(ZEROS_KEPT),
        lengths=(curves.lengths or curves.shape[2]) if on_grid else None,
    )
    if np.count_nonzero(~void) < 2:
        raise InputError("Fewer than 2 subjects have a curve that is neither constant nor missing.")
    if void.any():
        left = "Left out, since every curve of theirs is constant or missing"
        note = with_cases(left, np.array(curves.subjects)[void], "subject")
        return screen(curves.take(~void), [*notes, note], constant, independent)
    if curves.grid.ndim == 1 and (filled := _filled_with_means(values)).any():
        values = np.where(filled[:, :, None], np.nan, values)
        found.add(
            f"{filled.sum()} curves are their node's mean curve, and count as missing, since a "
            "mean in their place makes false edges",
            *np.array(curves.names)[filled.any(axis=0)],
            noun="node",
        )
    _note_twins(curves, values, found)
    _note_repeats(curves, independent, found)
    if curves.onsets:
        found.nouns = {
            cause: own.replace("subject", "sample") for cause, own in found.nouns.items()
        }
    # A flaw that is known may have other cases now, since the first screening mended some.
    own = [
        text for cause, text in zip(found.cases, found.texts(), strict=True) if not is_known(cause)
    ]
    fresh = list(dict.fromkeys([*(note for note in notes if not is_known(note)), *own]))
    for note in fresh:
        warn(note)
    return replace(curves, values=values, notes=(*curves.notes, *fresh))


def _refuse_size(curves: Curves) -> None:
    for size, noun in zip(curves.shape, ("subject", "node", "time point"), strict=True):
        if size < 2:
            raise InputError(
                f"Found one {noun} in data of shape {curves.shape} (subjects, nodes, time points); "
                f"a graph needs at least 2 {noun}s."
            )


def _note_repeats(curves: Curves, independent: bool, notes: Notes) -> None:
    """Warn where the ids show several samples of one subject, and no clusters say so."""
    if curves.clusters or curves.onsets or any(n.startswith(_INDEPENDENT) for n in curves.notes):
        return
    people = Counter(map(without_repeat_keys, curves.subjects))
    if 1 < len(people) < len(curves.subjects):
        notes.add(
            f"{_INDEPENDENT}, but the samples count as independent, which gives false edges"
            + ". Give clusters= or --cluster" * (not independent),
            *(label for label in curves.subjects if people[without_repeat_keys(label)] > 1),
            noun="sample",
        )


def _note_twins(curves: Curves, values: Float[np.ndarray, "n p T"], notes: Notes) -> None:
    note_twin_nodes(values, curves.names, notes)
    if subjects := _twins(values, curves.subjects):
        notes.add("Some subjects have identical data", *subjects, noun="set")
    alike = np.flatnonzero((values[0] == values[-1]).all(axis=1))
    if same := [curves.names[node] for node in alike if (values[:, node] == values[0, node]).all()]:
        notes.add(
            "The same curve in every subject, so kept as an isolated node", *same, noun="node"
        )


def _filled_with_means(values: Float[np.ndarray, "n p T"]) -> Bool[np.ndarray, "n p"]:
    """The curves that are their node's mean curve, which is how gaps often get filled."""
    some = values[:, :, :: max(values.shape[2] // 16, 1)].copy()
    seen = ~np.isnan(some)
    means = np.where(seen, some, 0).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    distances = np.abs(np.where(seen, some - means[None], 0)).max(axis=2)
    filled = (distances < 1e-3 * np.quantile(distances, 0.9, axis=0)[None]) & seen.all(axis=2)
    filled[filled] = np.fmax.reduce(values[filled], 1) > np.fmin.reduce(values[filled], 1)
    # One curve can be the mean by design, as the middle of three evenly spaced ones is.
    return filled & (filled.sum(axis=0) > 1)[None]


def note_twin_nodes(values: Float[np.ndarray, "n p T"], names: Sequence[str], notes: Notes) -> None:
    if twins := _twins(values.swapaxes(0, 1), names):
        notes.add(
            "Some nodes are identical. Each explains the other entirely, which can hide their "
            "edges to other nodes; leave one out with --drop-node",
            *twins,
            noun="set",
        )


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
