"""The keys that a file's path holds: plainly, or by the user's `layout`."""

import functools
import os
import re
import shlex
from collections.abc import Sequence
from pathlib import Path

from jfgm.core.errors import InputError
from jfgm.io.discovery.bids import scan_keys
from jfgm.io.vocabulary import ROLES, key_name, plain, tidy

_PARTS = re.compile(r"(\{[^{}]*\}|\*\*/|\*|\?)")
_WILDCARDS = {"**/": "(?:[^/]+/)*", "*": "[^/]*", "?": "[^/]"}
_ENTITY = re.compile(r"(?:^|(?<=_))([a-z]+)-([^\W_]+)(?=[_.]|$)")
_FOLDER = re.compile(r"(\w+)=(.+)|(sub|ses|task|acq|run)-([^\W_]+)")
# These BIDS entities tell versions of one scan apart, and not scans.
_VERSIONS = (
    *("atlas", "seg", "desc", "space", "res", "den", "stat", "hemi", "label", "feature", "proc"),
    *("rec", "part", "echo", "split", "scale", "variant", "pipeline", "strategy"),
)


@functools.lru_cache(maxsize=16)
def _compiled(layout: str) -> tuple[re.Pattern[str], tuple[str, ...]]:
    keys: list[str] = []
    pattern = ""
    for place, part in enumerate(_PARTS.split(layout.replace("\\", "/").removeprefix("./"))):
        if place % 2 == 0 or part in _WILDCARDS:
            pattern += _WILDCARDS.get(part) or re.escape(part)
        elif (key := _spelled(part[1:-1])) in keys:
            pattern += f"(?P=key{keys.index(key)})"
        else:
            pattern += f"(?P<key{len(keys)}>[^/]+?)"
            keys.append(key)
    if not keys or not all(map(plain, keys)) or layout.count("{") != layout.count("}"):
        raise InputError(
            f"layout must name its keys in braces, as 'p{{subject}}/s{{run}}.txt' does, "
            f"not {layout!r}."
        )
    return re.compile(pattern), tuple(keys)


def _spelled(key: str) -> str:
    if plain(key) in ROLES["subject"]:
        return "subject"
    return "session" if key_name(key) == "session" else key.strip()


def layout_keys(file: Path, layout: str, folder: Path | None = None) -> dict[str, str] | None:
    """The keys in the end of a path, or in its part below `folder`; None if it does not fit."""
    pattern, keys = _compiled(layout)
    parts = Path(os.path.abspath(file)).parts if folder is None else file.relative_to(folder).parts
    tails = ("/".join(parts[-depth:]).replace("//", "/") for depth in range(1, len(parts) + 1))
    found = next(filter(None, map(pattern.fullmatch, tails)), None)
    return found and dict(zip(keys, map(tidy, found.groups()), strict=True))


def path_keys(file: Path, layout: str | None) -> dict[str, str]:
    """Those of `key=value` folders, of BIDS names and of the layout, which overrule in that order.

    A BIDS subject is left to the naming of files.
    """
    folders = filter(None, map(_FOLDER.fullmatch, Path(os.path.abspath(file)).parts[:-1]))
    keys = {_spelled(own[1] or own[3]): own[2] or own[4] for own in folders if own[3] != "sub"}
    entities = dict(_ENTITY.findall(file.name))
    if entities.pop("sub", None) or any(part.startswith("sub-") for part in file.parts):
        keys |= {
            _spelled(key): value for key, value in entities.items() if _spelled(key) != "subject"
        }
    return keys | scan_keys(file) | ((layout and layout_keys(file, layout)) or {})


def are_told_apart(files: Sequence[Path], layout: str | None) -> bool:
    """Whether one subject's files are of different scans, as their keys and nothing else show."""
    keys = [
        {key: value for key, value in path_keys(file, layout).items() if key not in _VERSIONS}
        for file in files
    ]
    names = {_ENTITY.sub(lambda own: own[0] * (own[1] in _VERSIONS), file.name) for file in files}
    # XCP-D also writes the runs joined in one file, whose name has no run.
    alike = len(names) == 1 == len({frozenset(own) for own in keys})
    return alike and len({frozenset(own.items()) for own in keys}) == len(files)


def top_folders(files: Sequence[Path]) -> list[str]:
    """Each file's first folder below the one that holds them all, if they lie equally deep."""
    parts = [Path(os.path.abspath(file)).parts for file in files]
    if len(set(map(len, parts))) != 1:
        return []
    levels = list(zip(*parts, strict=True))[:-1]
    return next((list(folders) for folders in levels if len(set(folders)) > 1), [])


def layout_advice(files: Sequence[Path]) -> str:
    """The two layouts that files in folders usually have; "" if they lie in one."""
    if not (folders := top_folders(files)):
        return ""
    parts = Path(os.path.abspath(files[0])).parts
    between = parts[::-1].index(folders[0], 1) - 1
    middle, suffix = "{session}/" * min(between, 1) + "*/" * max(between - 1, 0), files[0].suffix
    by_folder, by_name = (
        shlex.quote(f"{{{top}}}/{middle}{{{name}}}{suffix}")
        for top, name in (("subject", "run"), ("condition", "subject"))
    )
    return (
        f"If each folder such as {folders[0]} is one person's, give --layout {by_folder}; if each "
        f"file is named for its person, --layout {by_name}"
    )
