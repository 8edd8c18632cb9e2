"""Parquet and Feather tables, through PyArrow."""

from pathlib import Path

from jfgm.io.arrays.memory import require_room
from jfgm.io.libraries import import_extra, naming_damage
from jfgm.io.tables.table import Table, from_frame


def read_arrow(path: Path, *, keep_index: bool = False) -> Table:
    import_extra("pyarrow", "parquet", str(path))
    from pyarrow import ipc, parquet

    with naming_damage(path, "Parquet or Feather"), path.open("rb") as file:
        if file.read(6) == b"ARROW1":
            table = ipc.open_file(file).read_all()
        else:
            stored = parquet.ParquetFile(file)
            require_room((stored.metadata.num_rows, stored.metadata.num_columns), str(path))
            table = stored.read()
        return from_frame(table.to_pandas(), str(path), keep_index=keep_index)
