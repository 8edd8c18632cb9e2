"""Input with one file a subject, read a scan at a time so that memory does not grow with it."""

import copy
import io
import statistics
import threading
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from jaxtyping import Float

from jfgm.core.checks import distinct_names
from jfgm.core.disk.scratch import Scratch
from jfgm.core.errors import InputError
from jfgm.curves import Curves
from jfgm.io.assembly import assemble
from jfgm.io.checks.validation import screen
from jfgm.io.discovery.files import paths_in
from jfgm.io.discovery.readers import read_file
from jfgm.io.options import Notes, Options
from jfgm.io.participants.roster import Roster, select
from jfgm.io.recordings import Recording
from jfgm.io.scans import Scans
from jfgm.io.selection.names import reading_options


class Cohort:
    """Curves that stay in their files: one file a subject, or a run.

    `fit` and `associate` take it in place of curves. Opening reads the first file; the others may
    lack some of its nodes, but have no more. Scans of unequal length are kept whole. A file that is
    not .npy is parsed once, and then kept in a temporary file.

    Args:
        data: A folder, a glob or a list of files.
        participants: A table with one row a subject: a path or a DataFrame. Its ids are matched to
            the files' names or to the data's ids, and only those subjects are read.
        where: A condition on that table's columns, such as "DX!=0", or several, which a subject
            must all meet.
        id_column: The table's column of subject ids, if that has no usual name and is not the
            first.
        names: The p node names, in place of the data's own; or a file that lists them.
        **options: How to read, where the files leave it open: match, layout, node, drop_node, axes,
            variable, stacked, subject_column, node_column, time_column, value_column,
            ignore_column, lengths, time_step, duplicates, cluster, constant, encoding, delimiter,
            decimal, header, missing and date_format. `help(jfgm.read)` describes each. Here
            `lengths` can only be "whole", and a constant curve is missing unless `constant` is
            "keep". Only `read` takes window, overlap, events, span and event_column.

    Attributes:
        names: The p node names.
        grid: (T,), the times of the first scan.

    Example:
        >>> import numpy as np
        >>> import jfgm
        >>> random = np.random.default_rng(0)
        >>> for i, length in enumerate([40, 55, 48]):
        ...     np.save(f"scan-{i}.npy", random.normal(size=(length, 3)))
        >>> cohort = jfgm.io.Cohort("scan-*.npy", lengths="whole")
        >>> cohort
        Cohort(3 files, 3 nodes, 40 time points in the first)
        >>> cohort.scan(1).shape
        (3, 55)
    """

    names: tuple[str, ...]
    grid: Float[np.ndarray, " T"]
    _gathers = False

    def __init__(
        self,
        data: Any,
        *,
        participants: Any = None,
        where: str | Sequence[str] = (),
        id_column: str | None = None,
        names: Iterable[Any] | None = None,
        **options: Any,
    ) -> None:
        settings, notes = reading_options(options, names)
        if (inputs := paths_in(data)) is None:
            raise InputError("A Cohort takes a folder, a glob or a list of files.")
        roster = select(participants, where, None, id_column, settings, notes)
        self._open(roster.files(inputs, settings, notes), roster, settings, notes)

    @classmethod
    def _of(cls, files: list[Path], roster: Roster, options: Options, notes: Notes) -> Self:
        cohort = cls.__new__(cls)
        cohort._open(files, roster, options, notes)
        return cohort

    def _open(self, files: list[Path], chosen: Roster, options: Options, notes: Notes) -> None:
        if options.lengths not in (None, "whole"):
            raise InputError(
                f"--lengths {options.lengths} needs all scans in memory (--no-stream). Read a "
                "file at a time, each scan is used whole."
            )
        if options.cuts:
            raise InputError(
                "--window and --events need all recordings in memory. Give --no-stream, or use "
                "jfgm.read."
            )
        unread = [
            Recording(source=str(file), values=np.empty((0, 0)), file=file)
            for file in _with_rows(files, options, notes)
        ]
        self._samples = chosen.samples(unread, options, notes)
        if len(self._samples) < 2:
            raise InputError(
                f"Found one file, {self._samples[0].source}. Reading a file at a time needs one "
                "file a subject; give --no-stream, or use jfgm.read."
            )
        self._scans, self._spool = Scans(self._samples[0], options, notes), _Spool()
        self.names, self.grid = self._scans.names, self._scans.grid
        if options.names is not None and not options.chooses_nodes:
            self.names = distinct_names(options.names, len(self.names))
        self._scans.warn()

    @property
    def files(self) -> tuple[Path, ...]:
        """Each sample's file."""
        return tuple(Path(sample.source) for sample in self._samples)

    @property
    def subjects(self) -> tuple[str, ...]:
        """The n samples' ids."""
        return tuple(sample.label for sample in self._samples)

    @property
    def clusters(self) -> tuple[str, ...] | None:
        """n labels, shared by the samples of a person or a family; None if all are independent."""
        return tuple(sample.cluster for sample in self._samples if sample.cluster) or None

    @property
    def notes(self) -> tuple[str, ...]:
        """The warnings so far; they grow as scans are met."""
        return tuple(self._scans.notes.texts())

    @property
    def shape(self) -> tuple[int, ...]:
        """(subjects, nodes, time points of the first scan)."""
        return len(self), len(self.names), len(self.grid)

    def scan(self, index: int) -> Float[np.ndarray, "p T"]:
        """Read and check one sample's curves.

        Args:
            index: The sample's position, from 0.

        Returns:
            An array (p, T) of this scan's own length, with NaN where missing; float32 if stored so.
            Changing it does not change the cohort.

        Raises:
            InputError: If the file cannot be read, or does not fit the first.
        """
        sample = self._samples[index]
        file = Path(sample.source)
        if (values := self._spool.get(file)) is None:
            values = self._scans.read(sample)
            self._spool.put(file, values)
            if not self._gathers or self._scans.has_met(self._samples):
                self._scans.warn()
        return values

    def time_step(self, index: int) -> float:
        """The time between one sample's points.

        Args:
            index: The sample's position, from 0.

        Returns:
            The step, from the file's times or from `time_step`; NaN if neither gives it.
        """
        source = self._samples[index].source
        if source not in self._scans.steps:
            self.scan(index)
        return self._scans.steps[source]

    def take(self, subjects: Any) -> Self:
        """Some of the samples. No file is read.

        Args:
            subjects: Positions from 0, a slice, or an (n,) mask.

        Returns:
            A cohort of those samples, in that order.
        """
        part = copy.copy(self)
        part._samples = [self._samples[row] for row in np.arange(len(self))[subjects]]
        return part

    def renamed(self, names: Iterable[Any]) -> Self:
        """The same cohort with other node names.

        Args:
            names: p distinct names, in the order of the nodes.

        Returns:
            A cohort of the same files. This one keeps its names.
        """
        other = copy.copy(self)
        other.names = distinct_names(names, len(self.names))
        return other

    def _gathering(self) -> Self:
        """The same cohort for a pass over all scans: it warns once it can count the cases."""
        other = copy.copy(self)
        other._gathers = True
        return other

    def load(self) -> Curves:
        """Read all scans into memory.

        Returns:
            `Curves` with values (n, p, T), and with `lengths` if the scans differ in theirs.
        """
        scans = map(self._gathering().scan, range(len(self)))
        recordings = [replace(s, values=x.T) for s, x in zip(self._samples, scans, strict=True)]
        if not np.isnan(steps := [self.time_step(row) for row in range(len(self))]).any():
            recordings = [replace(r, step=step) for r, step in zip(recordings, steps, strict=True)]
        if len({len(r.values) for r in recordings}) == 1 and not self._scans.unequal:
            curves = assemble([replace(r, step=None) for r in recordings], Options(), Notes())
            curves = (
                replace(curves, grid=self.grid) if curves.shape[2] == len(self.grid) else curves
            )
        else:
            curves = assemble(recordings, Options(lengths="whole"), Notes())
        curves = replace(curves, names=self.names, notes=self.notes)
        return screen(curves, constant=self._scans.options.constant)

    def __getitem__(self, key: Any) -> Self:
        """`take`, in the form in which scikit-learn splits its samples."""
        rows = key[0] if isinstance(key, tuple) and key[1:] == (...,) else key
        return self.take([rows] if isinstance(rows, int | np.integer) else rows)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.load(), dtype)

    def __len__(self) -> int:
        return len(self._samples)

    def __repr__(self) -> str:
        return "Cohort({} files, {} nodes, {} time points in the first)".format(*self.shape)


def _with_rows(files: list[Path], options: Options, notes: Notes) -> list[Path]:
    """Leave out the files that hold only a header, as `read` does; their size betrays them."""
    sizes = [file.stat().st_size if file.exists() else 0 for file in files]
    small = statistics.median(sizes or [0]) / 50
    kept = []
    for file, size in zip(files, sizes, strict=True):
        with suppress(InputError):  # a bad file is named when it is met
            if size < small and not read_file(file, options, notes):
                continue
        kept.append(file)
    return kept


def _version(file: Path) -> tuple[int, ...]:
    status = file.stat()
    return status.st_mtime_ns, status.st_ctime_ns, status.st_size, status.st_ino


class _Spool:
    """Scans that have been parsed and checked: in their own .npy file, or in a temporary one."""

    def __init__(self) -> None:
        self.scratch: Scratch | None = None
        self.places: dict[Path, int] = {}
        self.as_stored: dict[Path, tuple[tuple[int, ...], bool]] = {}  # version; whether transposed
        self.lock = threading.Lock()

    def get(self, key: Path) -> np.ndarray | None:
        if key in self.as_stored:
            version, transposed = self.as_stored[key]
            with suppress(OSError, ValueError):  # reading it afresh will name the fault
                if version == _version(key):
                    return np.load(key).T if transposed else np.load(key)
        with self.lock:
            if self.scratch is None or key not in self.places:
                return None
            self.scratch.file.seek(self.places[key])
            return np.lib.format.read_array(self.scratch.file)

    def put(self, key: Path, values: np.ndarray) -> None:
        """Where there is no room nothing is kept, and the scan's own file is parsed again."""
        if key.suffix.lower() == ".npy":
            with suppress(OSError, ValueError):
                version, stored = _version(key), np.load(key, mmap_mode="r")
                for transposed, own in enumerate((stored, stored.T)):
                    if own.dtype == values.dtype and np.array_equal(own, values):
                        self.as_stored[key] = version, bool(transposed)
            return
        # NumPy writes to a file through a buffer of its own, whose last error it does not report.
        np.lib.format.write_array(content := io.BytesIO(), values)
        with self.lock, suppress(OSError):
            self.scratch = self.scratch or Scratch()
            self.places[key] = self.scratch.append(content.getbuffer())

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()
