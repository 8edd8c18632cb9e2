"""Results by replicate, as JSON lines: a file a cell, its settings on the first line."""

import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from experiments.design import Cell
from jfgm.core.atomic import atomic_file
from jfgm.core.errors import InputError

FORMAT_VERSION = 1
Record = dict[str, Any]


@dataclass(frozen=True)
class Store:
    """A folder of results. Each shard of a job array writes files of its own, and reads all."""

    folder: Path

    def load(self, cell: Cell) -> dict[int, Record]:
        """The cell's records, by replicate."""
        main = self._path(cell, "")
        records: dict[int, Record] = {}
        for path in sorted(main.parent.glob(f"{main.stem}*.jsonl")):
            records |= _read(path, cell)
        return dict(sorted(records.items()))

    def add(self, cell: Cell, record: Record, writer: str = "") -> None:
        """Store a record whole or not at all."""
        path = self._path(cell, writer)
        path.parent.mkdir(parents=True, exist_ok=True)
        records = (_read(path, cell) if path.exists() else {}) | {record["replicate"]: record}
        lines = [_header(cell), *(to_json(records[key]) for key in sorted(records))]
        with atomic_file(path) as file:
            file.write("".join(f"{line}\n" for line in lines).encode())

    def _path(self, cell: Cell, writer: str) -> Path:
        digest = hashlib.sha256(_header(cell).encode()).hexdigest()[:10]
        name = f"{cell.setting.model}-{cell.setting.p}-{digest}{writer}"
        return self.folder / _safe(cell.method.name) / f"{_safe(name)}.jsonl"


def to_json(value: Any, *, sort_keys: bool = False) -> str:
    return json.dumps(value, separators=(",", ":"), sort_keys=sort_keys, default=_plain)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "__array__"):
        return np.asarray(value).tolist()
    raise InputError(f"options and results must be JSON values or arrays, not {value!r}")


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
