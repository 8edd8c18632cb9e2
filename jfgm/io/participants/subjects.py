"""Whose each recording is: ids from file names, the participant table, and repeats."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from jfgm.core.errors import InputError, listing
from jfgm.io.discovery.bids import scan_keys
from jfgm.io.discovery.kinds import match_advice
from jfgm.io.discovery.paths import are_told_apart, layout_advice, layout_keys, path_keys
from jfgm.io.options import Notes, Options
from jfgm.io.participants.table import Participants
from jfgm.io.recordings import Recording
from jfgm.io.vocabulary import subject_key, tidy, without_repeat_keys

# BIDS, ADHD-200 and ABIDE.
_CONVENTIONS = re.compile(r"(?:^|_)(sub-[^\W_]+)(?=[_.]|$)|^s?f?nwmrda(\d+)_|_(\d{7})_rois_")
_RUN = re.compile(r"[-_ .](run|ses|session|scan)[-_ ]?\d+", re.IGNORECASE)


def conventional_id(file: Path) -> str | None:
    """The subject in a file name that follows a known convention."""
    found = _CONVENTIONS.search(file.name)
    return next(filter(None, found.groups())) if found else None


def name_by_file(
    recordings: list[Recording], table: Participants | None, options: Options
) -> list[Recording]:
    """Give each recording the keys in its path, and name it after its file if nothing else does."""
    recordings = _with_path_keys(recordings, options)
    files = list(dict.fromkeys(r.file for r in recordings if r.file and r.subject is None))
    ids = file_ids(files, table)
    named = []
    for recording in recordings:
        if recording.file is not None and recording.subject is None:
            own = ids[recording.file]
            if recording.position is None and recording.trial is None:
                recording = replace(recording, subject=own)
            elif len(files) > 1:  # each file holds one subject's trials
                pooled = recording.position is not None
                trial = recording.label if pooled else recording.trial
                recording = replace(recording, subject=own, trial=trial, pooled=pooled)
        if recording.subject is None and recording.position is None:
            recording = replace(recording, subject=recording.trial or "0", trial=None)
        named.append(recording)
    return named


def _with_path_keys(recordings: list[Recording], options: Options) -> list[Recording]:
    files = Counter(recording.file for recording in recordings if recording.file)
    keys = {file: path_keys(file, options.layout) for file in files}
    owners = {file: own.pop("subject") for file, own in keys.items() if "subject" in own}
    by_layout = options.layout and any(
        "subject" in (layout_keys(f, options.layout) or ()) for f in owners
    )
    # A folder above all the files, such as id=7, may be about something else.
    if not by_layout and (len(set(owners.values())) < 2 or any(r.subject for r in recordings)):
        owners = {}
    trials = _trials(owners, keys) if options.duplicates not in ("first", "last") else {}
    named = []
    for recording in recordings:
        if (file := recording.file) is not None:
            recording = replace(recording, traits={**keys[file], **recording.traits})
        if file in owners:
            parts = [trials.get(file), recording.label * (files[file] > 1)]
            recording = replace(
                recording, subject=owners[file], trial="/".join(filter(None, parts)) or None
            )
        named.append(recording)
    return named


def _trials(owners: dict[Path, str], keys: dict[Path, dict[str, str]]) -> dict[Path, str]:
    """What tells each subject's files apart: the keys that vary among them, and else the names."""
    by_owner = defaultdict(list)
    for file, owner in owners.items():
        by_owner[subject_key(owner)].append(file)
    varying = [
        key
        for key in dict.fromkeys(key for own in keys.values() for key in own)
        if any(len({keys[file].get(key) for file in own}) > 1 for own in by_owner.values())
    ]
    for rest in (
        lambda file: "",
        lambda file: file.stem,
        lambda file: f"{file.parent.name}/{file.name}",
    ):
        parts = {f: filter(None, [*map(keys[f].get, varying), rest(f)]) for f in owners}
        trials = {file: "/".join(own) for file, own in parts.items()}
        if all(len({trials[file] for file in own}) == len(own) for own in by_owner.values()):
            break
    return trials


def file_ids(files: Sequence[Path], table: Participants | None) -> dict[Path, str]:
    stems = {f: tidy(_RUN.sub("", Path(f.name.removesuffix(".gz")).stem)) for f in files}
    folders = {file: file.absolute().parent.parts[1:] for file in files}
    # Words that every file has, such as the 1 of rest_1, say nothing about the subject.
    words = {file: _words(stems[file]) for file in files}
    common = set.intersection(*words.values()) if len(files) > 1 else set()
    varying = [
        depth
        for depth in range(1, 1 + min(map(len, folders.values()), default=0))
        if len({parts[-depth] for parts in folders.values()}) > 1
    ]
    alike = len(set(stems.values())) == 1
    ids = {}
    for file in files:
        own = [folders[file][-depth] for depth in varying]
        bids = [part for part in own if re.fullmatch(r"sub-[^\W_]+", part)]
        known = conventional_id(file) or next(iter(bids), None)
        ids[file] = known or ("/".join(own[::-1]) if alike and own else stems[file])
        if table is None or known or subject_key(ids[file]) in table.rows:
            continue
        for candidates in (words[file] - common, {word for part in own for word in _words(part)}):
            listed = {w for w in candidates if subject_key(w) in table.rows}
            # The 12 in S12 is no second match.
            rows = {
                table.rows[subject_key(word)]
                for word in listed
                if not any(word in other and word != other for other in listed)
            }
            if len(rows) > 1:
                raise InputError(
                    f"{file} could belong to any of the subjects "
                    f"{listing(table.ids[row] for row in sorted(rows))} in {table.table.source}. "
                    "Name the file after one, as in sub-01_rest.csv."
                )
            if rows:
                ids[file] = table.ids[rows.pop()]
                break
    return ids


def _words(name: str) -> set[str]:
    """Every run of neighbouring words in a name, and every number."""
    spans = [word.span() for word in re.finditer(r"[^\W_]+", name)]
    runs = {name[start:stop] for start, _ in spans for _, stop in spans if stop > start}
    return runs | set(re.findall(r"\d+", name))


def table_rows(recordings: list[Recording], table: Participants, notes: Notes) -> list[int | None]:
    """Each recording's row in the participant table, if it has one."""
    source = table.table.source
    if all(recording.subject is None for recording in recordings):
        count = 1 + max(recording.position or 0 for recording in recordings)
        if count != len(table.ids):
            raise InputError(
                f"The data name no subjects, so {source} needs one row for each of the {count}, "
                f"in order; it has {len(table.ids)}."
            )
        notes.add(
            f"The data name no subjects, so they were matched in order to the rows of {source}"
        )
        return [recording.position for recording in recordings]
    rows = [table.row_of(recording) for recording in recordings]
    if all(row is None for row in rows):
        raise InputError(
            f"No subject in the data ({listing((r.label for r in recordings), 3)}) is among the "
            f"ids in {source} ({listing(table.ids, 3)}). Name the column of ids with --id-column."
        )
    return rows


def report_unmatched(
    recordings: list[Recording],
    rows: list[int | None],
    table: Participants,
    wanted: np.ndarray,
    notes: Notes,
) -> None:
    source = table.table.source
    if strangers := [r.label for r, row in zip(recordings, rows, strict=True) if row is None]:
        notes.add(f"Left out for having no row in {source}", *strangers, noun="sample")
    listed = set(table.by_keys.values())
    if absent := sorted((set(np.flatnonzero(wanted).tolist()) & listed) - set(rows)):
        ids = (table.ids[row] for row in absent)
        notes.add(f"Listed in {source}, but without data", *ids, noun="subject")


def resolve_repeats(recordings: list[Recording], options: Options, notes: Notes) -> list[Recording]:
    """One recording a sample."""
    duplicates = None if options.duplicates == "spread" else options.duplicates
    groups = defaultdict(list)
    for i, recording in enumerate(recordings):
        subject = subject_key(recording.subject) if recording.subject else recording.label
        groups[subject, recording.trial].append(i)
    kept = dict(enumerate(recordings))
    # Within one source, two labels are two subjects however alike they look.
    repeats = [g for g in groups.values() if len({recordings[i].source for i in g}) > 1]
    if duplicates is None and all(
        _are_scans([recordings[i] for i in group], options.layout) for group in repeats
    ):
        duplicates = "separate"
    if repeats and duplicates in (None, "mean"):
        first = [recordings[i] for i in repeats[0]]
        others = f" So have {len(repeats) - 1} other subjects." if len(repeats) > 1 else ""
        in_folders = layout_advice([r.file for r in recordings if r.file])
        if in_folders and len({r.file and r.file.parent for r in first}) > 1:
            others += f" {in_folders}."
        raise InputError(
            f"Subject {first[0].label} has {len(first)} recordings: "
            f"{listing((r.source for r in first), 6)}.{others} "
            f"{match_advice(recordings) or 'Choose files by name with --match'}; or give "
            "--duplicates first, last or separate (a subject's recordings then form a cluster)."
        )
    for group in repeats:
        if duplicates == "separate":
            notes.add(
                "Each recording is a sample, and one subject's form a cluster (--match or "
                "--duplicates first keeps one)",
                recordings[group[0]].owner,
                noun="subject",
            )
            for number, i in enumerate(group, 1):
                trial = "/".join(filter(None, [recordings[i].trial, str(number)]))
                kept[i] = replace(recordings[i], trial=trial)
        else:
            for i in group[1:] if duplicates == "first" else group[:-1]:
                notes.add(
                    f"Kept each subject's {duplicates} recording, and left the others out",
                    kept.pop(i).source,
                )
    return list(kept.values())


def _are_scans(recordings: list[Recording], layout: str | None) -> bool:
    """Whether the files' paths differ in keys such as the session, the task or the run alone."""
    files = [Path(recording.source) for recording in recordings]
    keyed = layout or re.search("sub-|=", os.path.abspath(files[0]))
    if keyed and are_told_apart(files, layout):
        return True
    names = [Path(recording.source).name for recording in recordings]
    # XCP-D also writes the runs joined in one file, whose name has no run.
    kinds = {(without_repeat_keys(name), *scan_keys(Path(name))) for name in names}
    return len(kinds) == 1 and len(set(names)) == len(names) and names[0].startswith("sub-")
