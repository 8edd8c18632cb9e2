"""The kinds of file in a folder: those whose paths differ only in the subject."""

import fnmatch
import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

from jfgm.core.errors import listing
from jfgm.io.options import Notes
from jfgm.io.recordings import Recording

_BIDS_KEYS = re.compile(r"(?:(?<=sub-)|(?<=_ses-)|(?<=_run-))[^\W_]+")


def matches(file: Path, pattern: str | None) -> bool:
    """Whether `--match` takes the file."""
    return not pattern or fnmatch.fnmatchcase(f"/{file.as_posix()}", f"*/{pattern}")


def kind_of(file: Path) -> str:
    """A file's name with a wildcard for each number, and for a BIDS subject."""
    return re.sub(r"(?<=sub-)[^\W_]+|\d+(?!D$)|[][]", "*", file.name)


def without_square_kinds(recordings: list[Recording], notes: Notes) -> list[Recording]:
    """Connectivity matrices often lie beside the series: a kind of file that is always square."""
    kinds = defaultdict(list)
    for recording in recordings:
        file = recording.file or Path()
        kinds[kind_of(file.parent), kind_of(file)].append(recording)
    square = [own for own in kinds.values() if all(len(set(r.values.shape)) == 1 for r in own)]
    # A lone square file may be a short scan.
    dropped = {id(r) for own in square if len(own) > 1 for r in own}
    if len(square) == len(kinds) or 4 * len(dropped) < len(recordings):
        return recordings
    notes.add(
        "Left out as square matrices, such as connectivity, that lie beside the series",
        *(r.source for r in recordings if id(r) in dropped),
    )
    return [r for r in recordings if id(r) not in dropped]


def match_advice(recordings: Sequence[Recording]) -> str:
    """The values of `--match` that each take one kind of file, if there are several kinds."""
    files = {r.file: r for r in reversed(recordings) if r.file}
    for pattern_of in (_without_bids_keys, _without_numbers, _without_subject, _with_folder):
        groups = defaultdict(list)
        for file, recording in reversed(files.items()):
            groups[pattern_of(file, recording)].append(recording)
        exact = {
            pattern: own
            for pattern, own in groups.items()
            if len({(r.owner, *_run(r)) for r in own}) == len(own) > 1
            and sum(matches(file, pattern) for file in files) == len(own)
        }
        if exact and len(groups) > 1:
            ranked = sorted(
                exact.items(), key=lambda kind: (-len(kind[1]), -kind[1][0].values.size)
            )
            choices = (
                f"--match {shlex.quote(pattern)} ({len(own)} files{_size(own[0])})"
                for pattern, own in ranked
            )
            return f"Choose one kind of file: {listing(choices, 4)}"
    return ""


def other_kinds(file: Path, files: Sequence[Path]) -> str:
    """For a file that cannot be read: the values of `--match` that leave its kind out."""
    kinds = Counter(kind_of(own) for own in files)
    others = [kind for kind, count in kinds.most_common() if count > 1 and not matches(file, kind)]
    choices = listing((f"--match {shlex.quote(kind)}" for kind in others), 5)
    return f" If this file holds no curves, choose those that do: {choices}." if others else ""


def _run(recording: Recording) -> list[str]:
    """What tells a subject's BIDS files apart, where they are read together."""
    return _BIDS_KEYS.findall(recording.source) if recording.owner.startswith("sub-") else []


def _without_bids_keys(file: Path, recording: Recording) -> str:
    return _BIDS_KEYS.sub("*", file.name)


def _size(recording: Recording) -> str:
    return " of {} x {}".format(*recording.values.shape) if recording.values.size else ""


def _without_numbers(file: Path, recording: Recording) -> str:
    return kind_of(file)


def _without_subject(file: Path, recording: Recording) -> str:
    return re.sub(r"[][]", "?", file.name.replace(recording.owner, "*", 1))


def _with_folder(file: Path, recording: Recording) -> str:
    folder = file.parent.name
    if recording.owner in folder:
        return f"{file.parent.parent.name}/*/{_without_subject(file, recording)}"
    return f"{folder}/{_without_subject(file, recording)}"
