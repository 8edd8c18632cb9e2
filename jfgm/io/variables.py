"""Among a file's named variables, find the curves and what labels them."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jfgm.core.errors import InputError
from jfgm.curves import listing
from jfgm.io import axes
from jfgm.io.arrays import Context, unstacked
from jfgm.io.labels import axes_of, numbering
from jfgm.io.objects import object_recordings
from jfgm.io.options import Notes, Options
from jfgm.io.recordings import Recording
from jfgm.io.vocabulary import plain, tidy

Name = tuple[str, ...]  # a variable, and the fields that lead into it

_BY_NODE = ("node", "subject", "time")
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
class _Candidate:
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


def from_variables(
    content: Mapping[str, Any], source: str, options: Options, notes: Notes, *, r: bool = False
) -> list[Recording]:
    """The recordings among the variables. In `r`, a list of matrices usually runs over nodes."""
    variables = dict(_flattened(content))
    chosen = _choose(variables, source, options.variable, notes, r)
    beside, data = _beside(variables, chosen), chosen.data
    notes.explain(f"The curves are the variable {listing(chosen.title.split(','), 4)}")
    by_node = numbering(list(data)) is None if chosen.members else False
    context = Context(beside, _BY_NODE if r or by_node else Context().lists)
    if chosen.name == ("curves",):  # jfgm's own names must fit
        own = {"time": "grid", "node": "names", "subject": "subjects"}
        labels = {axis: beside[name] for axis, name in own.items() if name in beside}
        context = replace(context, labels=labels)
    found = object_recordings(data, source, options, notes, context)
    if len(found) == 1 and options.stacked is None:
        found = _stacked_scans(found[0], beside, notes)
    if len(found) == 1:
        groups = (g for g, _ in _groups(variables, r) if chosen.name in g.members)
        for group in itertools.islice(groups, 1):
            advice = f"If it is one node's matrix, name all the nodes: --variable {group.listed}"
            found = [replace(found[0], advice=advice)]
        if "argvals" in beside and not found[0].advice:
            advice = "It is one functional variable; save a list with one for each node"
            found = [replace(found[0], advice=advice)]
    vectors = {name: axes.as_vector(value) for name, value in beside.items()}
    traits = {k: v.tolist() for k, v in vectors.items() if v is not None and len(v) == len(found)}
    return [
        replace(own, traits={**{name: tidy(v[i]) for name, v in traits.items()}, **own.traits})
        for i, own in enumerate(found)
    ]


def _flattened(variables: Mapping[str, Any], prefix: Name = ()) -> Iterator[tuple[Name, Any]]:
    """Each field of a struct or a named list; an array of structs has a list for each field."""
    for name, value in variables.items():
        if isinstance(value, list) and value and all(isinstance(own, Mapping) for own in value):
            value = {field: [item.get(field) for item in value] for field in value[0]}
        if isinstance(value, Mapping):
            yield from _flattened(value, (*prefix, str(name)))
        else:
            yield (*prefix, str(name)), value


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


def _groups(variables: Mapping[Name, Any], r: bool) -> Iterator[tuple[_Candidate, bool]]:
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
            ids = (
                axes.as_vector(variables[n])
                for n in variables
                if n[:-1] == parent and axes.labelled_axis(n[-1]) == "subject"
            )
            sure = bool(r and parent) or any(
                own is not None and len(own) == shape[0] for own in ids
            )
        if len(members) > 1:
            data = {keys[name]: found[name] for name in members}
            name = parent if field is None or parent else ()
            yield _Candidate(name, data, tuple(members)), sure


def _is_bookkeeping(name: Name) -> bool:
    return any(_BOOKKEEPING.fullmatch(part.lower()) for part in name)


def _is_square(data: Any) -> bool:
    if isinstance(data, Mapping | list):
        return all(map(_is_square, data.values() if isinstance(data, Mapping) else data))
    return data.shape[-1] == data.shape[-2] or data.shape[0] == data.shape[1]


def _choose(
    variables: dict[Name, Any], source: str, wanted: str | None, notes: Notes, r: bool
) -> _Candidate:
    singles = [_Candidate(name, value) for name, value in variables.items() if rank_of(value)]
    groups = list(_groups(variables, r))
    if wanted is not None:
        return _named(wanted, singles, [group for group, _ in groups], variables, source)
    if ("curves",) in variables and rank_of(variables["curves",]):
        return _Candidate(("curves",), variables["curves",])
    sure = [group for group, together in groups if together]
    taken = {name for group in sure for name in group.members}
    found = [*sure, *(single for single in singles if single.name not in taken)]
    found = [c for c in found if not _is_bookkeeping(c.name) and not _is_times(c)] or found
    others = len(found) > 1
    found = [c for c in found if not _is_square(c.data)] or found
    found = [c for c in found if rank_of(c.data) == max(rank_of(own.data) for own in found)]
    if len(found) == 1:
        if others:
            notes.add(f"Read the variable {found[0].title} (--variable chooses another) of", source)
        return found[0]
    raise _unchosen(found, [group for group, _ in groups], variables, source)


def _is_times(candidate: _Candidate) -> bool:
    return bool(candidate.name) and axes.labelled_axis(candidate.name[-1]) == "time"


def _named(
    wanted: str,
    singles: list[_Candidate],
    groups: list[_Candidate],
    variables: dict[Name, Any],
    source: str,
) -> _Candidate:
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
    return _Candidate((), {key: own.data for key, own in picks}, tuple(c.name for _, c in picks))


def _unchosen(
    found: list[_Candidate], groups: list[_Candidate], variables: dict[Name, Any], source: str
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
    return InputError(f"{source} holds {held}. Choose the curves with --variable NAME{several}.")


def _beside(variables: dict[Name, Any], chosen: _Candidate) -> dict[str, Any]:
    """The variables in the curves' own struct, or in one around it; the nearest of each name."""
    own = chosen.members or (chosen.name,)
    beside: dict[str, Any] = {}
    for depth in reversed(range(len(own[0]))):
        for name, value in variables.items():
            if name in own or name[:depth] != own[0][:depth] or isinstance(value, Unread):
                continue
            if len(name) == depth + 1:
                # Each of several structs has its own times and labels.
                each = [variables.get((*member[:depth], name[-1]), ()) for member in own]
                apart = len({member[:depth] for member in own}) > 1 and (
                    isinstance(each[0], list) or np.size(each[0]) > 1
                )
                beside.setdefault(name[-1], each if apart else value)
            elif name[depth:] == ("chanlocs", "labels"):
                beside.setdefault("chanlocs.labels", value)
    return beside


def _stacked_scans(
    recording: Recording, beside: Mapping[str, Any], notes: Notes
) -> list[Recording]:
    """Cut a matrix into subjects, where ids or counts beside it show that it holds several."""
    rows = len(recording.values)
    counts = {}
    for name, value in beside.items():
        vector = axes.as_vector(value) if axes.labelled_axis(name) == "subject" else None
        if vector is not None and len(vector) == rows > 2 * len(set(vector.tolist())) > 2:
            notes.explain(f"{name} says whose each row is")
            clock = (
                axes.as_vector(v) for k, v in beside.items() if axes.labelled_axis(k) == "time"
            )
            times = next((own for own in clock if own is not None and len(own) == rows), None)
            return [
                _rows_of(recording, vector, own, times) for own in dict.fromkeys(vector.tolist())
            ]
        if (counted := axes.counted_axis(name)) and (count := axes.as_count(value)):
            counts[counted[0]] = (name, count)
    name, n = counts.get("subject", ("", 1))
    if n < 2 or rows % n or counts.get("time", ("", rows // n))[1] * n != rows:
        return [recording]
    finding = f"The rows are the scans of {n} subjects, one below another, as {name} suggests"
    if "time" in counts:
        notes.explain(finding)
    elif plain(name) == "n" or rows < 4 * n:
        return [recording]
    else:
        notes.add(f"{finding}, in", recording.source)
    return unstacked(recording, n)


def _rows_of(recording: Recording, ids: np.ndarray, subject: Any, times: Any) -> Recording:
    rows = np.flatnonzero(ids == subject)
    if times is not None:
        rows = rows[np.argsort(times[rows])]
    own = None if times is None else times[rows].astype(float)
    return replace(
        recording, values=recording.values[rows], times=own, subject=tidy(subject), layout=None
    )
