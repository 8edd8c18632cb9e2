"""Which of a file's variables, or which several together, are the curves."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jfgm.core.errors import InputError, listing
from jfgm.io.arrays import axes
from jfgm.io.arrays.signs import Signs
from jfgm.io.labels import axes_of
from jfgm.io.options import Notes

Name = tuple[str, ...]  # a variable, and the fields that lead into it

# What toolboxes keep beside the curves.
_BOOKKEEPING = re.compile(
    r"cfg|hdr|elec|grad|var|dof|cov|sampleinfo|trialinfo|ica\w+|(ur)?(chanlocs|event)|chaninfo"
    r"|epoch|reject|stats|etc|net|adj(acency)?|conn(ectivity)?|corr|coords|coordinates|xyz"
    r"|confounds|motion|covariates|design|mask"
)


@dataclass(frozen=True)
class Unread:
    """A variable that is not read, and why."""

    reason: str


@dataclass(frozen=True)
class Candidate:
    """A variable, or several matrices that belong together, which may be the curves."""

    name: Name
    data: Any
    members: tuple[Name, ...] = ()

    @property
    def title(self) -> str:
        return ".".join(self.name) or self.listed

    @property
    def listed(self) -> str:
        return ",".join(".".join(name) for name in self.members)


def rank_of(value: Any) -> int:
    """2 for what may be one subject's curves, 3 for what may be everyone's, otherwise 0."""
    if hasattr(value, "columns"):
        return 2
    if isinstance(value, Mapping | list):
        items = list(value.values() if isinstance(value, Mapping) else value)
        return 3 if items and all(map(rank_of, items)) else 0
    if hasattr(value, "dtype") and value.dtype.kind in "iufc" and value.ndim > 1:
        return min(value.ndim, 3) if math.prod(value.shape) > max(value.shape) else 0
    return 0


def groups_in(variables: Mapping[Name, Any], r: bool) -> Iterator[tuple[Candidate, bool]]:
    """Matrices side by side, or in like structs, and whether they surely belong together."""
    peers: dict[tuple[Name, str | None], dict[Name, Any]] = defaultdict(dict)
    for name, value in variables.items():
        if rank_of(value) and not _is_bookkeeping(name[:-1]):
            peers[name[:-1], None][name] = value
            if len(name) > 1:
                peers[name[:-2], name[-1]][name] = value
    for (parent, field), found in peers.items():
        keys = {name: name[len(parent)] for name in found}
        stems = defaultdict(list)
        for name, key in keys.items():
            stems[re.sub(r"\d+", "0", key) if re.search(r"\d", key) else key].append(name)
        members = max(stems.values(), key=len)
        sure = len(members) > 2 or axes_of([keys[name] for name in members]) is not None
        whole = r and parent and len(found) == sum(n[: len(parent)] == parent for n in variables)
        if whole:
            members, sure = list(found), True
        elif len(members) < 2 or not sure:
            shapes = defaultdict(list)
            for name in (n for n in found if rank_of(found[n]) == 2 and not _is_bookkeeping(n)):
                shapes[found[name].shape].append(name)
            shape, members = max(shapes.items(), key=lambda own: len(own[1]), default=((0,), []))
            sure = bool(r and field) or _has_a_row_a_subject(shape, parent, variables, r)
        if len(members) > 1:
            data = {keys[name]: found[name] for name in members}
            name = parent if field is None or parent else ()
            yield Candidate(name, data, tuple(members)), sure


def _has_a_row_a_subject(
    shape: tuple[int, ...], parent: Name, variables: Mapping[Name, Any], r: bool
) -> bool:
    """Whether a vector beside the matrices describes their rows, as ids do."""
    for name, value in variables.items():
        vector = axes.as_vector(value) if name[:-1] == parent else None
        if vector is None:
            continue
        axis = axes.labelled_axis(name[-1])
        listed = bool(r and parent)  # in a list, things are together on purpose
        if len(vector) == shape[0] and (axis == "subject" or (listed and axis is None)):
            return True
        if listed and axis == "time" and len(vector) == shape[-1] != shape[0]:
            return True
    return False


def _is_bookkeeping(name: Name) -> bool:
    return any(_BOOKKEEPING.fullmatch(part.lower()) for part in name)


def _is_square(data: Any) -> bool:
    if isinstance(data, Mapping | list):
        return all(map(_is_square, data.values() if isinstance(data, Mapping) else data))
    stacked_last = data.ndim == 3 and data.shape[0] == data.shape[1] and data.dtype.kind == "f"
    return data.shape[-1] == data.shape[-2] or (
        stacked_last and Signs(np.asarray(data)).holds_connectivity()
    )


def choose(
    variables: dict[Name, Any], source: str, wanted: str | None, notes: Notes, r: bool
) -> Candidate:
    singles = [Candidate(name, value) for name, value in variables.items() if rank_of(value)]
    groups = list(groups_in(variables, r))
    if wanted is not None:
        return _named(wanted, singles, [group for group, _ in groups], variables, source)
    if ("curves",) in variables and rank_of(variables["curves",]):
        return Candidate(("curves",), variables["curves",])
    sure = [group for group, together in groups if together]
    taken = {name for group in sure for name in group.members}
    found = [*sure, *(single for single in singles if single.name not in taken)]
    found = [c for c in found if not _is_bookkeeping(c.name) and not _is_times(c)] or found
    others = len(found) > 1
    found = [c for c in found if not _is_square(c.data)] or found
    found = [c for c in found if rank_of(c.data) == max(rank_of(own.data) for own in found)]
    if len(found) == 1:
        if others:
            notes.add(f"Read the variable {found[0].title}; --variable chooses another", source)
        return found[0]
    raise _unchosen(found, [group for group, _ in groups], variables, source)


def _is_times(candidate: Candidate) -> bool:
    return bool(candidate.name) and axes.labelled_axis(candidate.name[-1]) == "time"


def _named(
    wanted: str,
    singles: list[Candidate],
    groups: list[Candidate],
    variables: dict[Name, Any],
    source: str,
) -> Candidate:
    def bears(name: Name, word: str) -> bool:
        return f".{'.'.join(name)}".endswith("." + re.sub(r"[$@/]", ".", word.strip()))

    picks = []
    for word in [wanted] if any(bears(c.name, wanted) for c in singles) else wanted.split(","):
        found = [c for c in (*groups, *singles) if c.name and bears(c.name, word)]
        # A struct's name stands for the curves in it.
        inside = [c for c in singles if any(bears(c.name[:k], word) for k in range(len(c.name)))]
        found = [c for c in found if c.title == word] or found
        found = found or [c for c in inside if not _is_bookkeeping(c.name)]
        if len(found) != 1:
            raise _unchosen(found or singles, groups, variables, source)
        picks.append((word.strip().rpartition(".")[2], found[0]))
    if len(picks) == 1:
        return picks[0][1]
    if len(dict(picks)) < len(picks):  # as in a.data,b.data
        picks = [(own.name[-2:][0], own) for _, own in picks]
    return Candidate((), {key: own.data for key, own in picks}, tuple(c.name for _, c in picks))


def _unchosen(
    found: list[Candidate], groups: list[Candidate], variables: dict[Name, Any], source: str
) -> InputError:
    unread = [
        f" {'.'.join(n)} is {v.reason}." for n, v in variables.items() if isinstance(v, Unread)
    ]
    if not found:
        held = listing(
            f"{'.'.join(n)} {getattr(v, 'shape', '')}".strip() for n, v in variables.items()
        )
        return InputError(
            f"{source} holds no array, list of matrices or table that can be read."
            + ("".join(unread[:2]) or f" It has: {held or 'nothing'}.")
        )
    held = listing(
        f"{c.title} {getattr(c.data, 'shape', f'(a list of {len(c.data)})')}" for c in found
    )
    titles = [group.listed for group in groups]
    ranks = {rank_of(c.data) for c in found}
    several = f", or --variable {titles[0]} if each is a node's" if titles and ranks == {2} else ""
    shapes = [c.data.shape for c in found] if ranks == {2} and not titles else []
    if len(shapes) > 1 and len({shape[0] for shape in shapes}) == 1:
        several = ". Matrices that each hold one node's curves need the same time points"
    return InputError(f"{source} holds {held}. Choose the curves with --variable NAME{several}.")
