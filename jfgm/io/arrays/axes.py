"""Decide what each axis of an array is, from all the evidence beside it."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jfgm.io.arrays.signs import Order, Signs
from jfgm.io.labels import HINT, PROOF, as_floats, axes_of
from jfgm.io.options import Notes
from jfgm.io.recordings import AXES, Layout
from jfgm.io.vocabulary import COVARIATES, axis_named, plain

# The names of variables that label an axis, and of those that count it, without punctuation.
_SUBJECTS = "sub|subj|subject|participant|patient|person"
_NODES = "ch|chan|channel|roi|region|node|electrode|sensor|parcel|var|variable"
_LABELS = {
    "time": r"grid|t|tt|times?(points?|stamps?|vec|vector|axis|ms|sec)?|tvec|argvals|latenc(y|ies)",
    "node": rf"({_NODES})s?(names?|labels?|ids?|list)?|chanlocslabels",
    "subject": rf"({_SUBJECTS})s?(names?|labels?|ids?|list)?|ids?",
}
_COUNTS = {
    "subject": rf"(n|num|nb)({_SUBJECTS}|trial|epoch)s?|trials|subjects",
    "node": rf"(n|num|nb)({_NODES})s?",
    "time": r"(n|num|nb)(t|tp|times?|timepoints?|frames?|vols?|volumes?|trs?)|pnts",
}
_LETTERS = {"n": "subject", "N": "subject", "p": "node", "T": "time"}
_DIMORD = {"rpt": "subject", "subj": "subject", "chan": "node", "time": "time"}


@dataclass(frozen=True)
class Clue:
    """Evidence that the axis at a position, or one of some size, is among `axes`."""

    axes: tuple[str, ...]
    weight: int
    why: str
    size: int | None = None
    position: int | None = None
    labels: Any = None

    def fits(self, order: Order, shape: Sequence[int]) -> str | None:
        """The axis that it speaks of, if it agrees with the order."""
        places = [self.position] if self.size is None else range(len(shape))
        found = [order[i] for i in places if i is not None and self.size in (None, shape[i])]
        return next((axis for axis in self.axes if axis in found), None)


def label_clues(labels: Any, position: int, why: str) -> Iterator[Clue]:
    """What the labels along one axis show."""
    if labels is not None and (found := axes_of(labels)):
        yield Clue(*found, why, position=position)


def name_clues(dims: Sequence[Any], start: int = 0) -> Iterator[Clue]:
    for position, name in enumerate(dims, start):
        if axis := axis_named(name):
            yield Clue((axis,), 2 * PROOF, f"a dimension is named {name}", position=position)


def counted_axis(name: str) -> tuple[str, int] | None:
    """The axis that a variable of this name counts, and how sure that is."""
    for axis, pattern in _COUNTS.items():
        if re.fullmatch(pattern, plain(name)):
            return axis, PROOF
    return (_LETTERS[name], HINT) if name in _LETTERS else None


def labelled_axis(name: str) -> str | None:
    """The axis that a variable of this name labels."""
    return next((a for a, pattern in _LABELS.items() if re.fullmatch(pattern, plain(name))), None)


def as_count(value: Any) -> int | None:
    if isinstance(value, list | Mapping) or np.size(value) != 1 or isinstance(value, str):
        return None
    number = as_floats(value)
    return int(number.item()) if number is not None and number.item() % 1 == 0 else None


def as_vector(value: Any) -> np.ndarray | None:
    """A variable that is one run of numbers, words or dates."""
    if isinstance(value, list | tuple):
        if len(value) == 1:
            return as_vector(value[0])
        if not value or not all(
            np.size(own) == 1 and not isinstance(own, Mapping) for own in value
        ):
            return None
        value = np.array([np.ravel(own)[0] for own in value])
    shape = getattr(value, "shape", ())
    if not shape or hasattr(value, "columns") or not 1 < max(shape) == np.prod(shape):
        return None
    vector = np.ravel(np.asarray(value))
    return None if vector.dtype == object and not all(map(np.isscalar, vector)) else vector


def sibling_clues(beside: Mapping[str, Any], ndim: int) -> Iterator[Clue]:
    """What the other variables of a file show, by their names, lengths and contents."""
    for name, value in beside.items():
        if name == "dimord" and isinstance(value, str):  # FieldTrip's own word
            words = re.findall("[a-z]+", value)[-ndim:]
            for position, word in enumerate(words, ndim - len(words)):
                if word in _DIMORD:
                    yield Clue((_DIMORD[word],), 2 * PROOF, "dimord says so", position=position)
        elif (counted := counted_axis(name)) and (count := as_count(value)) is not None:
            yield Clue(counted[:1], counted[1], f"{name} counts the {counted[0]}s", count)
        elif (vector := as_vector(value)) is not None:
            yield from _vector_clues(name, vector)
    if {"nbchan", "pnts"} <= beside.keys():
        yield Clue(("node",), PROOF, "EEGLAB puts channels first", position=0)
        yield Clue(("time",), PROOF, "EEGLAB puts time second", position=1)
    if {"label", "time"} <= beside.keys():
        yield Clue(("time",), PROOF, "FieldTrip puts time last", position=ndim - 1)


def _vector_clues(name: str, vector: np.ndarray) -> Iterator[Clue]:
    word, axis, size = plain(name), labelled_axis(name), len(vector)
    distinct = len(set(vector.tolist())) == size
    generic = word in ("names", "labels", "label")
    shown = axes_of(vector)
    if generic and distinct:
        axis = "subject" if shown == (("subject",), PROOF) else "node"
    if axis == "subject" or (axis and distinct):
        yield Clue((axis,), PROOF + (not generic), f"{name} labels the {axis}s", size, None, vector)
    elif word in (*COVARIATES, "labels", "y", "class", "classes", "target", "trialinfo"):
        yield Clue(("subject",), PROOF, f"{name} has a value for each subject", size)
    elif shown and vector.dtype.kind in "OUS":
        own = vector if len(shown[0]) == 1 else None
        yield Clue(shown[0], HINT, f"{name} looks like labels", size, None, own)
    elif shown and np.ptp(np.diff(vector)) < 1e-3 * abs(vector[1] - vector[0]):
        yield Clue(shown[0], HINT, f"{name} rises in even steps", size)


def decide(
    shape: Sequence[int],
    clues: Sequence[Clue],
    usual: Order,
    source: str,
    notes: Notes,
    signs: Signs | None = None,
) -> Layout:
    """The order that most clues agree with; the `usual` one, unless they say otherwise."""
    orders = list(dict.fromkeys([usual, *itertools.permutations(a for a in AXES if a in usual)]))
    support = {o: sum(clue.weight for clue in clues if clue.fits(o, shape)) for o in orders}
    best = [order for order in orders if support[order] == max(support.values())]
    order = best[0] if usual in best or signs is None or not best[1:] else min(best, key=signs.cost)
    rivals = tuple(o for o in orders if o != order and support[o] > support[order] - PROOF)
    reasons = list(dict.fromkeys(c.why for c in clues if c.why and c.fits(order, shape)))[:4]
    if rivals:
        reasons.append("the rest is a guess" if reasons else "a guess, since nothing labels them")
    notes.explain(f"The axes are {', '.join(order)}: {'; '.join(reasons)}")
    return Layout(source, order, rivals, unusual=order != usual)


def axis_labels(order: Order, shape: Sequence[int], clues: Sequence[Clue]) -> dict[str, Any]:
    """For each axis, the surest labels that fit it."""
    labels: dict[str, Any] = {}
    for clue in sorted(clues, key=lambda clue: -clue.weight):
        if clue.labels is not None and (axis := clue.fits(order, shape)):
            labels.setdefault(axis, clue.labels)
    return labels
