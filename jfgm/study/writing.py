"""Write a table as CSV, Markdown and LaTeX."""

import os
from pathlib import Path

import pandas as pd

from jfgm.study.latex import latex_table

_MOST_KEYS = 3


def write_table(
    frame: pd.DataFrame,
    stem: str | os.PathLike[str],
    *,
    caption: str = "",
    display: pd.DataFrame | None = None,
) -> None:
    """Write a table to ``stem.csv``, ``stem.md`` and ``stem.tex``.

    The LaTeX needs only the package booktabs. A table too wide for the page is split into panels,
    each of which repeats the leading columns that name the rows.

    Args:
        frame: The numbers, for the CSV. A named index is written as columns.
        stem: The path without a suffix. Missing folders are made.
        caption: Plain text.
        display: What the Markdown and LaTeX show in place of `frame`.
    """
    Path(stem).parent.mkdir(parents=True, exist_ok=True)
    _flat(frame).to_csv(f"{stem}.csv", index=False, lineterminator="\n")
    shown = _flat(frame if display is None else display)
    header = [str(column) for column in shown.columns]
    rows = [
        ["" if pd.isna(cell) else str(cell) for cell in row] for row in shown.astype(object).values
    ]
    lines = [
        "| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |"
        for row in (header, ["---"] * len(header), *rows)
    ]
    Path(f"{stem}.md").write_text("\n".join([caption, "", *lines, ""]).lstrip(), encoding="utf-8")
    latex = latex_table(header, rows, caption, _count_keys(header, rows))
    Path(f"{stem}.tex").write_text(latex, encoding="utf-8")


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    unlisted = [name for name in frame.index.names if name and name not in frame.columns]
    return frame.reset_index(unlisted) if unlisted else frame


def _count_keys(header: list[str], rows: list[list[str]]) -> int:
    """The leading columns that it takes to tell the rows apart."""
    most = min(_MOST_KEYS, len(header))
    if "source" in header[:most]:
        return header.index("source") + 1
    counts = range(1, most)
    return next(
        (count for count in counts if len({(*row[:count],) for row in rows}) == len(rows)), most
    )
