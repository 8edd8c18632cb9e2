"""Nuisance series, one table a scan, matched to the samples that were read."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from jfgm.core.errors import InputError, listing
from jfgm.io.discovery.bids import same_scan, scan_keys
from jfgm.io.discovery.files import find_confound_files
from jfgm.io.formats.tabular import read_table
from jfgm.io.options import Notes, Options, fitting
from jfgm.io.participants.subjects import file_ids
from jfgm.io.participants.table import Participants
from jfgm.io.recordings import Recording
from jfgm.io.tables import cells
from jfgm.io.tables.table import Table
from jfgm.io.vocabulary import SURE_TIMES, key_name, plain, subject_key

# Head motion with its first differences, and the mean signals of white matter and fluid; in
# fMRIPrep's present spelling and in that of its first versions.
_MOTION = re.compile(r"(trans|rot)_[xyz](_derivative1)?|(Rot)?[XYZ]")
_TISSUES = ("white_matter", "csf", "WhiteMatter", "CSF")
_FMRIPREP = ("framewisedisplacement", "globalsignal", "stddvars", "acompcor00")


def read_confounds(
    inputs: Sequence[Any],
    columns: Sequence[str],
    samples: Sequence[Recording],
    people: Participants | None,
    options: Options,
    notes: Notes,
) -> list[Float[np.ndarray, "T k"]]:
    """One matrix a sample, with the same columns in each."""
    # The windows of one recording share its table.
    scans = {_scan_of(sample): sample for sample in samples}
    files = _matched(find_confound_files(inputs), list(scans.values()), people)
    spellings: dict[str, str] = {}
    tables = [
        {
            spellings.setdefault(plain(name), name): own
            for name, own in _read(file, columns, options, notes).items()
        }
        for file in files
    ]
    patterns = [own for own in columns if set(own) & set("*?[")]
    notes.refuse_unmatched("confound_column", patterns, "column")
    names = list(spellings.values())
    if not columns and (short := [i for i, own in enumerate(tables) if len(own) < len(names)]):
        lacking = listing((name for name in names if name not in tables[short[0]]), 6)
        raise InputError(
            f"{files[short[0]]} lacks the columns {lacking}, which other confound tables have. "
            "Choose with --confound-column."
        )
    notes.explain(f"Confounds: {listing(names)} (--confound-column chooses others)")
    matrices = []
    by_scan = dict(zip(scans, zip(files, tables, strict=True), strict=True))
    for sample in samples:
        file, table = by_scan[_scan_of(sample)]
        length, rows, recorded = len(next(iter(table.values()))), None, len(sample.values)
        if sample.piece and sample.piece.rows is not None:
            rows, recorded = sample.piece.rows, sample.piece.recorded
        # Of a scan that is not loaded, the fit checks the length.
        if sample.values.size and (sample.times is None or rows is not None) and length != recorded:
            raise InputError(
                f"{file} has {length} rows, but {sample.origin} has {recorded} time "
                "points. If volumes were dropped from the series, drop the same rows here."
            )
        # A pattern such as 'cosine*' takes more columns from one scan than from another.
        whole = np.column_stack([table.get(name, np.zeros(length)) for name in names])
        matrices.append(whole if rows is None else whole[rows])
    return matrices


def _scan_of(sample: Recording) -> str:
    return (
        sample.piece.recording if sample.piece and sample.piece.rows is not None else sample.label
    )


def _matched(
    files: list[Path], samples: Sequence[Recording], people: Participants | None
) -> list[Path]:
    """Each sample's file: the one of its subject whose session, task and run agree."""
    ids = file_ids(files, people)
    known = {_person(sample.owner) for sample in samples}
    by_subject = defaultdict(list)
    for file in files:
        by_subject[_person(ids[file])].append(file)
    if not known & by_subject.keys():  # as with s01_bold.csv and rp_s01.txt
        by_subject.clear()
        for file in files:
            by_subject[_numbers(ids[file])].append(file)
    matched: dict[Path, Recording] = {}
    for sample in samples:
        keys = {key_name(key): value for key, value in sample.traits.items()}
        own = by_subject.get(_person(sample.owner)) or by_subject.get(_numbers(sample.owner), [])
        own = [file for file in own if same_scan(scan_keys(file), keys)]
        if not own:
            raise InputError(
                f"--confounds has no table for {sample.origin} among its {len(files)}, such as "
                f"{files[0].name}. Tables are matched by the subject, session, task and run in "
                "their names."
            )
        if len(own) > 1:
            raise InputError(
                f"--confounds has several tables for {sample.origin}: {listing(own, 3)}. Narrow "
                "its pattern to one table a scan."
            )
        if (other := matched.setdefault(own[0], sample)) is not sample:
            raise InputError(
                f"{own[0]} would serve both {other.origin} and {sample.origin}. --confounds "
                "needs one table a scan."
            )
    return list(matched)


def _person(label: str) -> str:
    return subject_key(label.split("/")[0])


def _numbers(label: str) -> str:
    return " ".join(["#", *(str(int(number)) for number in re.findall(r"\d+", label))])


def _read(
    file: Path, patterns: Sequence[str], options: Options, notes: Notes
) -> dict[str, np.ndarray]:
    options = Options(encoding=options.encoding, missing=options.missing, decimal=options.decimal)
    table = read_table(file, options, notes)
    table = table.take(~table.blank_rows())
    if not len(table.lines):
        raise InputError(f"{file} has no rows of confounds.")
    notes.offer("confound_column", table.names or ())
    chosen = _chosen(table, patterns)
    values = cells.numbers(table, chosen, options)
    # A difference has no value at the first volume; it takes the second's, as in nilearn.
    if len(values) > 1:
        values[0] = np.where(np.isnan(values[0]), values[1], values[0])
    if len(gaps := np.argwhere(np.isnan(values))):
        raise InputError(
            f"{table.place(gaps[0, 0], chosen[gaps[0, 1]])}: the confound is missing. Fill it "
            "in, or choose other columns with --confound-column."
        )
    return {table.name(column): own for column, own in zip(chosen, values.T, strict=True)}


def _chosen(table: Table, patterns: Sequence[str]) -> list[int]:
    names = [table.name(column) for column in range(len(table.columns))]
    motion = [i for i, name in enumerate(names) if _MOTION.fullmatch(name)]
    if motion and table.known_as(_FMRIPREP):
        default = motion + [i for i, name in enumerate(names) if name in _TISSUES]
    else:
        unnamed = [i for i, name in enumerate(table.names or ()) if not plain(name)]
        default = [i for i in range(len(names)) if i not in unnamed + table.known_as(SURE_TIMES)]
    chosen = [] if patterns else default
    for pattern in patterns:
        if pattern == "default":
            chosen += default
        elif set(pattern) & set("*?["):
            chosen += map(names.index, fitting(names, pattern))
        else:
            chosen.append(table.find(pattern, "--confound-column"))
    if not chosen:
        raise InputError(f"No column of {table.source} fits: it has {listing(names)}.")
    return list(dict.fromkeys(chosen))
