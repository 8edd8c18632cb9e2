"""Which samples come from one subject, and so are not independent."""

import re
from collections.abc import Sequence

from jfgm.io.discovery.kinds import match_advice
from jfgm.io.discovery.paths import layout_advice, top_folders
from jfgm.io.options import Notes
from jfgm.io.participants.subjects import conventional_id
from jfgm.io.recordings import Recording
from jfgm.io.vocabulary import SUBJECT_ID, subject_key, without_repeat_keys

_SPLIT = re.compile(r"(?<![a-z])(train|test|val(id)?)(ing|ation)?(?![a-z])", re.IGNORECASE)


def cluster_labels(recordings: Sequence[Recording], notes: Notes) -> list[str] | None:
    """Whose each sample is; None where each has a subject of its own, or all have the same."""
    if all(recording.cluster for recording in recordings):
        return [str(recording.cluster) for recording in recordings]
    spellings: dict[str, str] = {}
    labels = [
        spellings.setdefault(subject_key(r.owner), r.owner)
        if r.trial
        else without_repeat_keys(r.label)
        for r in recordings
    ]
    owners = set(labels)
    if len(owners) == len(labels):
        return _by_leading_id(recordings, notes)
    if len(owners) == 1:
        return None
    if all(r.pooled for r in recordings) and not all(map(SUBJECT_ID.search, owners)):
        # Nothing says whether an array holds one person's trials or one site's people.
        if all(map(_SPLIT.search, owners)):
            return None
        if len(owners) == 2:
            notes.add(
                "The samples of the two arrays count as independent. If each array is one "
                "person's, name the files after the people or give clusters="
            )
            return None
        notes.add(
            f"Each of the {len(owners)} arrays is taken for one subject's trials, which form a "
            "cluster. If its samples are separate subjects, give --cluster none"
        )
    return labels


def note_folders(
    recordings: Sequence[Recording], clusters: Sequence[str | None] | None, notes: Notes
) -> None:
    """Warn where each folder may be one person's, and the clusters do not follow the folders."""
    files = [recording.file for recording in recordings if recording.file]
    folders = top_folders(files) if len(files) == len(recordings) else []
    if not 1 < len(set(folders)) < len(set(files)) or any(map(conventional_id, files)):
        return
    labels = clusters or [recording.label for recording in recordings]
    if len(set(zip(folders, labels, strict=True))) == len(set(folders)):
        return
    of_people = all(SUBJECT_ID.fullmatch(name) or name.isdecimal() for name in folders)
    identified = recordings[0].row is not None or all(
        SUBJECT_ID.search(file.stem) or re.fullmatch(r"\D*\d+", file.stem) for file in files
    )
    if of_people or (len(set(folders)) > 2 and not identified):
        notes.add(
            "The files of one folder count as different people's, which gives false edges if they "
            f"are not. {layout_advice(files)}"
        )


def _by_leading_id(recordings: Sequence[Recording], notes: Notes) -> list[str] | None:
    """Files such as sub01_rest and sub01_task are one person's."""
    found = [SUBJECT_ID.match(r.label) or re.match(r"\d+(?=/\D+$)", r.label) for r in recordings]
    labels = [match[0] for match in found if match]
    if not all(r.file for r in recordings) or not 1 < len(set(labels)) < len(labels) == len(found):
        return None
    notes.add(
        "Some subjects have several files. Each is a sample, and one subject's form a cluster. "
        + (match_advice(recordings) or "--cluster none counts them as independent")
    )
    return labels
