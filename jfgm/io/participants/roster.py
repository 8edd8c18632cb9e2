"""Which recordings are wanted, and whose they are. `read` and `Cohort` choose alike."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Bool

from jfgm.core.errors import InputError
from jfgm.io.discovery.files import find_files
from jfgm.io.options import Notes, Options, several
from jfgm.io.participants import subjects
from jfgm.io.participants.clusters import cluster_labels
from jfgm.io.participants.table import Participants, read_participants
from jfgm.io.participants.traits import trait
from jfgm.io.recordings import Recording
from jfgm.io.vocabulary import subject_key


@dataclass(frozen=True)
class Roster:
    """The participant table, if there is one, and what its rows meet."""

    table: Participants | None
    wanted: Bool[np.ndarray, " rows"]
    first: Bool[np.ndarray, " rows"]  # in the first of two groups

    def files(self, inputs: Sequence[Any], options: Options, notes: Notes) -> list[Path]:
        """The files to open. One that failed quality control may well be unreadable."""
        if self.table is None:
            return find_files(inputs, options.match, None, notes)
        keys = [subject_key(label) for label in self.table.ids]
        unwanted = set(keys) - {key for key, own in zip(keys, self.wanted, strict=True) if own}
        files = find_files(inputs, options.match, Path(self.table.table.source), notes)
        return [f for f in files if subject_key(subjects.conventional_id(f) or "") not in unwanted]

    def samples(self, found: list[Recording], options: Options, notes: Notes) -> list[Recording]:
        """One recording a wanted sample, with its subject, its row and its cluster."""
        if not found:
            raise InputError(" ".join(["Found no data for any chosen subject.", *notes.texts()]))
        found = subjects.name_by_file(found, self.table)
        if (table := self.table) is not None:
            rows = subjects.table_rows(found, table, notes)
            subjects.report_unmatched(found, rows, table, self.wanted, notes)
            found = [
                replace(r, subject=r.subject or table.ids[row], row=row)
                for r, row in zip(found, rows, strict=True)
                if row is not None and self.wanted[row]
            ]
            if not found:
                raise InputError(f"None of the subjects chosen from {table.table.source} has data.")
            if len(found) == 1:
                raise InputError(
                    f"Only one subject, {found[0].label}, was chosen; a graph needs many."
                )
        kept = subjects.resolve_repeats(found, options.duplicates, notes)
        clusters: Sequence[str | None] | None = None
        if options.cluster is None:
            clusters = cluster_labels(kept, notes)
        elif options.cluster.lower() != "none":
            clusters = trait(options.cluster, "--cluster", kept, table, factor=True)[1].tolist()
        if clusters:
            by = options.cluster or "the subject whose trial, run or session each sample is"
            notes.explain(f"The clusters follow {by}")
        own = clusters or [None] * len(kept)
        steps = _time_steps(options.time_step, kept, table)
        return [
            replace(r, cluster=label, step=step)
            for r, label, step in zip(kept, own, steps, strict=True)
        ]


def _time_steps(
    given: str | float | None, samples: Sequence[Recording], table: Participants | None
) -> Sequence[float | None]:
    """From a number, or from the name of a column."""
    if given is None:
        return [None] * len(samples)
    stated = [given] * len(samples)
    if np.isnan(_number(given)):
        stated = trait(str(given), "--time-step", samples, table, constant=True)[1].tolist()
    for sample, step in zip(samples, stated, strict=True):
        if not 0 < _number(step) < np.inf:
            raise InputError(
                f"--time-step must be a positive number, and is {step!r} for {sample.label}."
            )
    return [_number(step) for step in stated]


def _number(cell: str | float) -> float:
    try:
        return float(cell)
    except ValueError:
        return np.nan


def select(
    participants: Any,
    where: str | Sequence[str],
    by: str | None,
    id_column: str | None,
    options: Options,
    notes: Notes,
) -> Roster:
    """Read the participant table, and test its rows."""
    conditions = several(where)
    if participants is None:
        if conditions or by is not None or id_column is not None:
            raise InputError("--where, --by and --id-column need a table: give --participants.")
        return Roster(None, np.ones(0, bool), np.ones(0, bool))
    table = read_participants(participants, id_column, options, notes)
    wanted = first = np.ones(len(table.ids), bool)
    for condition in conditions:
        wanted = table.test(condition, wanted, notes)[0]
        if not wanted.any():
            raise InputError(
                f"No subject in {table.table.source} meets {' and '.join(conditions)}."
            )
    if conditions:
        notes.explain(
            f"{wanted.sum()} of {len(wanted)} participants meet {' and '.join(conditions)}"
        )
    if by is not None:
        first, second = table.test(by, wanted, notes)
        wanted = first | second
    return Roster(table, wanted, first)
