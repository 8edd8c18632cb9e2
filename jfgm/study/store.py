"""Results by replicate, as JSON lines: a file a cell, its settings on the first line."""

import hashlib
import json
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from jfgm.core.disk.atomic import atomic_file
from jfgm.core.errors import InputError
from jfgm.study.description import to_json
from jfgm.study.settings import Cell, Experiment, method_labels

FORMAT_VERSION = 1
Record = dict[str, Any]
#: The key under which a failed replicate keeps its error. Its result is empty.
FAILURE = "failure"


@dataclass(frozen=True)
class Store:
    """A folder of results. Each shard of a job array writes files of its own, and reads all."""

    folder: Path

    def load(self, cell: Cell) -> dict[int, Record]:
        """The cell's records, by replicate."""
        pattern = self.pattern(cell)
        records: dict[int, Record] = {}
        for path in sorted(pattern.parent.glob(pattern.name)):
            for replicate, record in _read(path, cell).items():
                # A replicate that failed in one shard may have been made good in another.
                if FAILURE not in record or replicate not in records:
                    records[replicate] = record
        return dict(sorted(records.items()))

    def add(self, cell: Cell, record: Record, writer: str = "") -> None:
        """Store a record whole or not at all."""
        path = self._path(cell, writer)
        path.parent.mkdir(parents=True, exist_ok=True)
        records = (_read(path, cell) if path.exists() else {}) | {record["replicate"]: record}
        lines = [_header(cell), *(to_json(records[key]) for key in sorted(records))]
        with atomic_file(path) as file:
            file.write("".join(f"{line}\n" for line in lines).encode())

    def pattern(self, cell: Cell) -> Path:
        """The cell's files, of all shards, as a glob."""
        main = self._path(cell, "")
        return main.with_stem(f"{main.stem}*")

    def _path(self, cell: Cell, writer: str) -> Path:
        digest = hashlib.sha256(_header(cell).encode()).hexdigest()[:10]
        name = f"{cell.setting.model}-{cell.setting.p}-{digest}{writer}"
        return self.folder / _safe(cell.method.name) / f"{_safe(name)}.jsonl"


def records(
    experiment: Experiment, folder: str | os.PathLike[str]
) -> Iterator[tuple[Cell, str, Record]]:
    """The experiment's stored records, even beyond a method's limit, with the method's label."""
    store = Store(Path(folder))
    cells = list(experiment.cells())
    for cell, label in zip(cells, method_labels(cells), strict=True):
        for replicate, record in store.load(cell).items():
            if replicate < experiment.replicates:
                yield cell, label, record


def results(experiment: Experiment, folder: str | os.PathLike[str]) -> pd.DataFrame:
    """Read every stored replicate of an experiment.

    Args:
        experiment: What was run.
        folder: Where `run` kept its results.

    Returns:
        A row a replicate: `model`, `p`, `n` and the setting's options; `method` and `replicate`;
        the cost in `seconds` and `core_seconds`; and a column a key of the method's result. The
        column `cell` names all that a row's results depend on. Group by it, or use `summary`: two
        rows with the same `model` and `method` may differ in n or in options. A replicate that
        failed has its error in the column `failure`, and no result.
    """
    rows = [
        {
            "model": cell.setting.model,
            "p": cell.setting.p,
            "n": cell.setting.n,
            **cell.setting.options,
            "method": cell.method.name,
            **{key: value for key, value in record.items() if key not in ("result", "draw")},
            "cell": f"{cell.setting.label}, p={cell.setting.p}: {label}",
            **record["result"],
        }
        for cell, label, record in records(experiment, folder)
    ]
    empty = ["model", "p", "n", "method", "replicate", "cell"]
    return pd.DataFrame(rows, columns=None if rows else empty)


def _header(cell: Cell) -> str:
    return to_json({"format_version": FORMAT_VERSION, **cell.describe()}, sort_keys=True)


def _safe(name: str) -> str:
    return re.sub(r"[^\w-]", "_", name)


def _read(path: Path, cell: Cell) -> dict[int, Record]:
    try:
        header, *lines = path.read_text(encoding="utf-8").splitlines()
        records = {record["replicate"]: record for record in map(json.loads, lines)}
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged; delete it to compute its results again") from error
    if header != _header(cell):
        raise InputError(f"{path} holds results of other settings than its name says")
    return records
