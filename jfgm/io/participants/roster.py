"""Which recordings are wanted, and whose they are. `read` and `Cohort` choose alike."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Bool

from jfgm.core.errors import InputError, listing
from jfgm.io.discovery.files import find_files
from jfgm.io.discovery.paths import path_keys
from jfgm.io.options import Notes, Options, several
from jfgm.io.participants import subjects
from jfgm.io.participants.clusters import cluster_labels, note_folders
from jfgm.io.participants.table import Participants, parse_condition, read_participants
from jfgm.io.participants.traits import has_key, meeting, trait
from jfgm.io.recordings import Recording
from jfgm.io.vocabulary import plain, subject_key, without_repeat_keys


@dataclass(frozen=True)
class Roster:
    """The participant table, if there is one, and what its rows meet.

    `where` and `by` are the conditions that name none of its columns, and so a key in the data.
    """

    table: Participants | None
    wanted: Bool[np.ndarray, " rows"]
    first: Bool[np.ndarray, " rows"]  # in the first of two groups
    where: tuple[str, ...] = ()
    by: str | None = None

    def files(self, inputs: Sequence[Any], options: Options, notes: Notes) -> list[Path]:
        """The files to open. One that failed quality control may well be unreadable."""
        if self.table is None:
            return find_files(inputs, options, None, notes)
        keys = [subject_key(label) for label in self.table.ids]
        unwanted = set(keys) - {key for key, own in zip(keys, self.wanted, strict=True) if own}
        files = find_files(inputs, options, Path(self.table.table.source), notes)
        ids = [
            path_keys(f, options.layout).get("subject") if options.layout else None for f in files
        ]
        ids = [own or subjects.conventional_id(f) for own, f in zip(ids, files, strict=True)]
        return [
            f for f, own in zip(files, ids, strict=True) if subject_key(own or "") not in unwanted
        ]

    def meeting(
        self,
        samples: list[Recording],
        notes: Notes,
        *,
        last: bool,
        before: Sequence[Recording] = (),
    ) -> list[Recording]:
        """The samples that meet the conditions on keys, but for the keys that were there `before`.

        Unless this is the `last` chance, a key that is absent may still come with the events.
        """
        for condition in (*self.where, *filter(None, [self.by])):
            if has_key(condition, before) or not (last or has_key(condition, samples)):
                continue
            if not has_key(condition, samples):
                raise self._unknown_key(condition, samples)
            met, failed = meeting(condition, samples, notes)
            kept = met if condition in self.where else met | failed
            if not kept.any():
                raise InputError(f"No sample meets {condition}.")
            samples = list(itertools.compress(samples, kept))
        return samples

    def in_first_group(self, samples: Sequence[Recording], by: str) -> Bool[np.ndarray, " n"]:
        """Whether each sample meets the condition `by`."""
        if self.by is None:
            first = self.first[[sample.row or 0 for sample in samples]]
        else:
            first = meeting(by, samples, Notes())[0]
        if first.all() or not first.any():
            raise InputError(
                f"{'All' if first.any() else 'None'} of the {len(first)} subjects meet {by!r}, "
                "so there are no two groups to compare."
            )
        return first

    def _unknown_key(self, condition: str, samples: Sequence[Recording]) -> InputError:
        keys = listing(dict.fromkeys(key for sample in samples for key in sample.traits))
        held = f" The data themselves give {keys}." if keys else ""
        if self.table is None:
            return InputError(
                f"The condition {condition!r} needs a table with that column: give --participants, "
                f"or a --layout with that key.{held}"
            )
        table = self.table.table
        return InputError(
            f"{table.source} has no column {parse_condition(condition)[0]!r}, which the condition "
            f"{condition!r} names. Its columns are {listing(table.names or ())}.{held}"
        )

    def samples(self, found: list[Recording], options: Options, notes: Notes) -> list[Recording]:
        """One recording a wanted sample, with its subject, its row and its cluster."""
        if not found:
            raise InputError(" ".join(["Found no data for any chosen subject.", *notes.texts()]))
        found = subjects.name_by_file(found, self.table, options)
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
            if len(found) == 1 and not options.cuts:
                raise InputError(
                    f"Only one subject, {found[0].label}, was chosen; a graph needs many."
                )
        found = self.meeting(found, notes, last=not options.events)
        kept = subjects.resolve_repeats(found, options, notes)
        clusters: Sequence[str | None] | None = None
        if options.cluster is None:
            clusters = cluster_labels(kept, notes)
            if options.layout is None:
                note_folders(kept, clusters, notes)
            people = [without_repeat_keys(recording.owner) for recording in kept]
            if options.cuts and not clusters and len(set(people)) > 1:
                # The trials of an array or of Epochs that no one is named for are one person's.
                clusters = None if kept[0].piece else people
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
        if id_column is not None:
            raise InputError("--id-column needs a table: give --participants.")
        return Roster(None, np.ones(0, bool), np.ones(0, bool), conditions, by)
    table = read_participants(participants, id_column, options, notes)
    on_keys = tuple(own for own in conditions if not _names_a_column(own, table))
    conditions = tuple(own for own in conditions if own not in on_keys)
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
    if by is not None and _names_a_column(by, table):
        first, second = table.test(by, wanted, notes)
        return Roster(table, first | second, first, on_keys)
    return Roster(table, wanted, first, on_keys, by)


def _names_a_column(condition: str, people: Participants) -> bool:
    name = parse_condition(condition)[0]
    return name.isdecimal() or plain(name) in map(plain, people.table.names or ())
