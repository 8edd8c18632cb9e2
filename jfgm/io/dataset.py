"""Curves together with what a study knows of them: covariates, confounds and a variable."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Bool, Float

from jfgm.core.errors import InputError, warn
from jfgm.core.machine.memory import memory_limit
from jfgm.curves import Curves
from jfgm.io.arrays.memory import VALUE_COST
from jfgm.io.cohort import Cohort
from jfgm.io.discovery.files import paths_in
from jfgm.io.options import Notes, Options, several
from jfgm.io.participants.confounds import read_confounds
from jfgm.io.participants.roster import Roster, select
from jfgm.io.participants.table import Participants
from jfgm.io.participants.traits import trait
from jfgm.io.participants.user_tables import column_notes
from jfgm.io.reading import read_samples
from jfgm.io.recordings import Recording
from jfgm.io.selection.names import reading_options
from jfgm.io.vocabulary import natural, plain

if TYPE_CHECKING:
    import pandas as pd

# Loading more values than this would take over 0.8 GB.
STREAM_VALUES = 20_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """Everything that `fit` and `associate` take, aligned sample by sample.

    `read_dataset` returns it.

    Attributes:
        curves: `Curves`, or a `Cohort`, of n samples; the clusters are on it.
        covariates: A DataFrame of n rows, with factors as categorical columns; or None.
        confounds: n matrices (time points, k), one a sample; or None.
        variable: A Series of n values, which `associate` tests; or None.
        findings: What was read, and why, in sentences.
        files: Those that the curves came from.
        first: (n,), True for the samples that meet the condition `by`; or None without one.
        interaction: A Series of n values, which `associate` crosses with `variable`; or None.
    """

    curves: Curves | Cohort
    covariates: "pd.DataFrame | None" = None
    confounds: list[Float[np.ndarray, "T k"]] | None = None
    variable: "pd.Series | None" = None
    findings: tuple[str, ...] = ()
    files: tuple[Path, ...] = ()
    first: Bool[np.ndarray, " n"] | None = None  # who meets the condition `by`
    interaction: "pd.Series | None" = None

    def take(self, subjects: Any) -> "Dataset":
        """Some of the samples.

        Args:
            subjects: Positions from 0, a slice, or an (n,) mask.

        Returns:
            A dataset of those samples in that order, no longer split into groups.
        """
        rows = np.arange(self.curves.shape[0])[subjects]
        return Dataset(
            self.curves.take(rows),
            None if self.covariates is None else self.covariates.iloc[rows],
            self.confounds and [self.confounds[row] for row in rows],
            None if self.variable is None else self.variable.iloc[rows],
            self.findings,
            self.files,
            interaction=None if self.interaction is None else self.interaction.iloc[rows],
        )

    def groups(self) -> "tuple[Dataset, Dataset]":
        """Split the samples by the condition `by` that they were read with.

        Returns:
            The dataset of those who meet it, and that of those who fail it.
        """
        if self.first is None:
            raise InputError("Two groups need a condition: give by= when reading.")
        return self.take(self.first), self.take(~self.first)

    def __repr__(self) -> str:
        return f"Dataset({self.curves!r})"


def read_dataset(
    data: Any,
    *,
    participants: Any = None,
    where: str | Sequence[str] = (),
    by: str | None = None,
    id_column: str | None = None,
    names: Any = None,
    covariate: str | Sequence[str] = (),
    factor: str | Sequence[str] = (),
    associate_with: str | None = None,
    interaction: str | None = None,
    confounds: Any = None,
    confound_column: str | Sequence[str] = (),
    stream: bool | None = None,
    progress: Callable[[str, float], None] | None = None,
    **options: Any,
) -> Dataset:
    """Read curves with their covariates and confounds, as the commands do.

    Args:
        data: A file, a folder, a glob or a list of them; or any object that `as_curves` takes.
        participants: A table with one row a subject: a path or a DataFrame. Its ids are matched to
            the files' names or to the data's ids, and only those subjects are read.
        where: A condition on that table's columns or on a key in the data, such as "DX!=0" or
            "task==rest"; or several, which a sample must all meet.
        by: A condition that splits the subjects for `Dataset.groups`.
        id_column: The table's column of subject ids, if that has no usual name and is not the
            first.
        names: The p node names, in place of the data's own; or a file that lists them.
        covariate: Columns of the participant table, or keys in the data such as "session".
        factor: Those whose numbers are codes for levels; text always is. Each is a covariate unless
            it is `associate_with` or `interaction`.
        associate_with: The column that becomes `Dataset.variable`.
        interaction: The column that becomes `Dataset.interaction`.
        confounds: A glob, a folder or a list of files, with one table a scan.
        confound_column: Names or patterns of their columns. By default all are used, or of
            fMRIPrep's tables the motion, white matter and CSF, which "default" stands for.
        stream: Whether the curves are a `Cohort`. By default they are if each file holds one scan,
            and one array of all would hold over 20 million values; or with `lengths="whole"`.
        progress: Called after each file with "reading" and the share that is done; not for a
            `Cohort`, whose files are read later.
        **options: How to read, where the files leave it open: match, layout, node, drop_node,
            window, overlap, events, span, event_column, axes, variable, stacked, subject_column,
            node_column, time_column, value_column, ignore_column, lengths, time_step, duplicates,
            cluster, constant, encoding, delimiter, decimal, header, missing and date_format.
            `help(jfgm.read)` describes each.

    Returns:
        A `Dataset`, whose curves, covariates, confounds and variable have the same n samples in the
        same order.

    Example:
        >>> import numpy as np
        >>> import pandas as pd
        >>> import jfgm
        >>> for i, scan in enumerate(np.random.default_rng(0).normal(size=(6, 40, 3))):
        ...     pd.DataFrame(scan, columns=["Fz", "Cz", "Pz"]).to_csv(f"sub-{i}.csv", index=False)
        >>> people = pd.DataFrame({"id": range(6), "age": [21, 34, 47, 52, 28, 66]})
        >>> data = jfgm.io.read_dataset("sub-*.csv", participants=people, covariate="age")
        >>> data.curves
        Curves(6 subjects, 3 nodes, 40 time points)
        >>> data.covariates["age"].tolist()  # for jfgm.fit(data.curves, covariates=data.covariates)
        [21.0, 34.0, 47.0, 52.0, 28.0, 66.0]
    """
    settings, notes = reading_options(options, names)
    roster = select(participants, where, by, id_column, settings, notes)
    if several(confound_column) and confounds is None:
        raise InputError("--confound-column needs --confounds.")
    files = None if (paths := paths_in(data)) is None else roster.files(paths, settings, notes)
    curves: Curves | Cohort | None = _cohort(files, stream, roster, settings, notes)
    if isinstance(curves, Cohort):
        samples = curves._samples
    else:
        curves, samples = read_samples(data, files, roster, settings, notes, progress=progress)
    dataset = Dataset(curves, first=roster.in_first_group(samples, by) if by else None)
    factors, people = several(factor), roster.table
    tested = plain(associate_with or "")
    if tested in map(plain, several(covariate)):
        raise InputError(f"{associate_with} cannot be both --with and a --covariate.")
    given = {plain(name): name for name in (*several(covariate), *factors)}
    wanted = [name for key, name in given.items() if key not in (tested, plain(interaction or ""))]
    if columns := [_series(name, "--covariate", factors, samples, people) for name in wanted]:
        dataset = replace(dataset, covariates=columns[0].to_frame().join(columns[1:]))
    if associate_with is not None:
        dataset = replace(
            dataset, variable=_series(associate_with, "--with", factors, samples, people)
        )
    if interaction is not None:
        second = _series(interaction, "--interaction", factors, samples, people)
        dataset = replace(dataset, interaction=second)
    if confounds is not None:
        own = Notes(findings=notes.findings)
        sources = confounds if isinstance(confounds, list | tuple) else [confounds]
        found = read_confounds(sources, several(confound_column), samples, people, settings, own)
        for text in own.texts():
            warn(text)
        if isinstance(curves, Curves):
            found = _on_grid(found, curves, samples, settings)
        dataset = replace(dataset, confounds=found)
    used = tuple(dict.fromkeys(sample.file for sample in samples if sample.file))
    return replace(dataset, findings=tuple(notes.findings), files=used or tuple(files or ()))


def _cohort(
    files: list[Path] | None,
    stream: bool | None,
    roster: Roster,
    options: Options,
    notes: Notes,
) -> Cohort | None:
    """The files as a cohort, if that is asked for or they are many."""
    if stream:
        if files is None:
            raise InputError("--stream reads a file at a time, which needs one file a subject.")
        return Cohort._of(files, roster, options, notes)
    if stream is False or files is None or options.cuts or options.lengths not in (None, "whole"):
        return None
    most = 0 if options.lengths else min(STREAM_VALUES, memory_limit() / VALUE_COST)
    # No format holds a value in under a byte, so small folders need no look inside.
    if sum(file.stat().st_size for file in files if file.exists()) <= most:
        return None
    with suppress(InputError):  # reading all files either mends it or says it again
        trial = Cohort._of(files, roster, options, Notes(muted=True))
        if math.prod(trial.shape) > most or _padded_size(trial) > most:
            notes.explain("The files are read one at a time (see --no-stream)")
            return Cohort._of(files, roster, options, notes)
    return None


def _padded_size(cohort: Cohort) -> int:
    """The values of one array that holds all scans. The largest file stands for the longest."""
    sizes = [file.stat().st_size if file.exists() else 0 for file in cohort.files]
    return len(cohort) * cohort.scan(int(np.argmax(sizes))).size


def _series(
    name: str,
    option: str,
    factors: Sequence[str],
    samples: Sequence[Recording],
    people: Participants | None,
) -> "pd.Series":
    import pandas as pd

    name, values = trait(name, option, samples, people, factor=plain(name) in map(plain, factors))
    levels = set(values.tolist())
    index = [sample.label for sample in samples]
    if values.dtype.kind != "f":
        if len(levels) == len(samples):
            raise InputError(f"{name}, which {option} names, is a different word for every sample.")
        return pd.Series(pd.Categorical(values, sorted(levels, key=natural)), index, name=name)
    for note in column_notes(name, values):
        warn(note)
    return pd.Series(values, index, name=name)


def _on_grid(
    confounds: list[np.ndarray], curves: Curves, samples: Sequence[Recording], options: Options
) -> list[np.ndarray]:
    """Confounds cropped or padded as their scans were."""
    length = curves.shape[2]
    if curves.lengths:
        return confounds
    if options.lengths == "rescale" or curves.grid.ndim > 1:
        raise InputError(
            "--confounds needs scans with the same time steps. For unequal lengths give "
            "--lengths whole or crop."
        )
    fitted = []
    for own, sample in zip(confounds, samples, strict=True):
        if len(own) == length:
            fitted.append(own)
            continue
        if len(own) != len(sample.values):
            raise InputError(
                f"The confounds of {sample.origin} have {len(own)} rows, and its series "
                f"{len(sample.values)} time points."
            )
        if sample.times is None or options.lengths is not None:
            rows = np.minimum(np.arange(length), len(own) - 1)
        else:  # a row for each time that the scan has; the others are missing points anyway
            rows = np.interp(curves.grid, sample.times, np.arange(len(own))).round().astype(int)
        fitted.append(own[rows])
    return fitted
