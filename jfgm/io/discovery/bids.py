"""What the names of BIDS files say, and what XCP-D keeps beside its series."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from jfgm.core.errors import InputError
from jfgm.io.formats.tabular import read_table
from jfgm.io.options import Notes, Options
from jfgm.io.recordings import Recording
from jfgm.io.tables import cells
from jfgm.io.vocabulary import key_name, subject_key

# The entities that tell one subject's scans apart.
_KEYS = re.compile(
    r"(?<![a-z])(?:(ses|task|acq|dir|run)-([^\W_]+)|(run|ses|session|rest|scan|visit|trial)_?(\d+))",
    re.IGNORECASE,
)


def scan_keys(file: Path) -> dict[str, str]:
    """The session, task, run and so on in a file's name."""
    return {key_name(a or c): b or d for a, b, c, d in _KEYS.findall(file.name)}


def same_scan(one: dict[str, str], other: dict[str, str]) -> bool:
    """Whether no key that both have differs."""
    return all(subject_key(one[key]) == subject_key(other[key]) for key in one.keys() & other)


def is_xcpd_series(file: Path | None) -> bool:
    return bool(file and re.search(r"^sub-.*_(seg|atlas)-.*_timeseries\.", file.name))


def with_censored_volumes(recording: Recording, path: Path, notes: Notes) -> Recording:
    """XCP-D deletes or interpolates censored volumes; its outliers file says where they were."""
    subject, keys = path.name.split("_")[0], scan_keys(path)
    found = [f for f in path.parent.glob(f"{subject}_*outliers.tsv") if scan_keys(f) == keys]
    if not found:
        notes.explain(
            "No *_outliers.tsv lies beside the series, so their rows count as consecutive"
        )
        return recording
    table = read_table(found[0], Options(header=True), notes)
    kept = (
        cells.numbers(table, table.known_as(["framewisedisplacement"]) or [0], Options())[:, 0] == 0
    )
    if len(kept) == len(recording.values):
        if kept.all():
            return recording
        note = "Volumes that XCP-D interpolated count as missing points, as *_outliers.tsv says"
        notes.add(note, path.name)
        return replace(recording, values=np.where(kept[:, None], recording.values, np.nan))
    if kept.sum() != len(recording.values):
        raise InputError(
            f"{path} has {len(recording.values)} rows, but {found[0].name} keeps {kept.sum()} of "
            f"{len(kept)} volumes. They are not from one run of XCP-D."
        )
    values = np.full((len(kept), recording.values.shape[1]), np.nan)
    values[kept] = recording.values
    notes.add("Censored volumes were put back as missing points, from *_outliers.tsv", path.name)
    times = recording.times
    if times is not None:  # a CIFTI header counts the volumes that are left, in even steps
        times = times[0] + np.diff(times).min(initial=np.inf) * np.arange(len(kept))
    return replace(recording, values=values, times=times, empty_rows=None, row_numbers=None)
