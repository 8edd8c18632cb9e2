"""Write a table as CSV, Markdown and LaTeX, and set our means beside the published ones."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

PUBLISHED = Path(__file__).parent / "published"
PUBLISHED_REPLICATES = 50
MARK = "†"
_LATEX = {
    MARK: r"$^\dagger$",
    "≥": r"$\geq$",
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    **{character: "\\" + character for character in "&%$#_{}"},
}


def write_table(
    frame: pd.DataFrame, stem: Path, *, caption: str = "", display: pd.DataFrame | None = None
) -> None:
    """Write `frame` to ``stem.csv``, and `display` (by default `frame`) to ``.md`` and ``.tex``."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    frame.to_csv(f"{stem}.csv", index=False, lineterminator="\n")
    shown = frame if display is None else display
    header = [str(column) for column in shown.columns]
    rows = [
        ["" if pd.isna(cell) else str(cell) for cell in row] for row in shown.astype(object).values
    ]

    lines = [f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows)]
    Path(f"{stem}.md").write_text("\n".join([caption, "", *lines, ""]).lstrip(), encoding="utf-8")

    head, *body = (" & ".join(map(_latex, row)) + r" \\" for row in (header, *rows))
    lines = [
        "% Needs the packages booktabs and adjustbox.",
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{_latex(caption)}}}",
        r"\begin{adjustbox}{max width=\textwidth, max totalheight=0.85\textheight}",
        rf"\begin{{tabular}}{{{'l' * len(header)}}}",
        *(r"\toprule", head, r"\midrule", *body, r"\bottomrule"),
        *(r"\end{tabular}", r"\end{adjustbox}", r"\end{table}", ""),
    ]
    Path(f"{stem}.tex").write_text("\n".join(lines), encoding="utf-8")


def compare(values: pd.DataFrame, published: str, *, slack: float | None) -> pd.DataFrame:
    """Summarise the column "value" by the keys of a published table, and join that table.

    A mean is `outside_band` when it differs from the published one by more than `slack` plus three
    standard errors of the difference.
    """
    theirs = pd.read_csv(PUBLISHED / f"{published}.csv", keep_default_na=False)
    keys = [column for column in theirs if column not in ("mean", "sd")]
    theirs = theirs.rename(columns={"mean": "published_mean", "sd": "published_sd"})
    ours = values.groupby(keys)["value"].agg(mean="mean", sd="std", replicates="count")
    table = ours.reset_index().merge(theirs, how="left", on=keys)
    if slack is not None:
        # A single replicate has no spread of its own, and borrows the published one.
        variance = table["sd"].fillna(table["published_sd"]) ** 2 / table["replicates"]
        error = np.sqrt(variance + table["published_sd"] ** 2 / PUBLISHED_REPLICATES)
        outside = (table["mean"] - table["published_mean"]).abs() > slack + 3 * error
        table["outside_band"] = outside.astype("boolean").mask(table["published_mean"].isna())
    return table.round({"mean": 5, "sd": 5})


def legend(slack: float) -> str:
    """How to read a table from `side_by_side`."""
    return (
        f"Mean (standard deviation) [replicates]; the paper's have {PUBLISHED_REPLICATES}. {MARK} "
        f"marks a mean further from the paper's than {slack} + 3 standard errors of the difference."
    )


def side_by_side(
    table: pd.DataFrame,
    rows: Sequence[str],
    columns: Mapping[str, Mapping[str, object]],
    *,
    digits: tuple[int, int] = (3, 3),
) -> pd.DataFrame:
    """Lay `compare`'s table out for reading, the paper's line under ours.

    `columns` maps each heading to the keys that pick its cells; `digits` is ours and the paper's.
    """
    lines = []
    for key, group in table.groupby(list(rows)):
        ours: dict[str, object] = {**dict(zip(rows, key, strict=True)), "source": "jfgm"}
        theirs: dict[str, object] = {"source": "paper"}
        for heading, wanted in columns.items():
            for cell in group.to_dict("records"):
                if all(cell[name] == value for name, value in wanted.items()):
                    mark = MARK if cell.get("outside_band") is True else ""
                    spread = _spread(cell["mean"], cell["sd"], digits[0])
                    ours[heading] = f"{spread} [{cell['replicates']}]{mark}"
                    theirs[heading] = _spread(
                        cell["published_mean"], cell["published_sd"], digits[1]
                    )
        lines += [ours, theirs]
    shown = pd.DataFrame(lines, columns=[*rows, "source", *columns], dtype=object)
    return shown.dropna(axis="columns", how="all")


def _spread(mean: float, sd: float, digits: int) -> str:
    if np.isnan(mean):
        return ""
    return f"{mean:.{digits}f}" + ("" if np.isnan(sd) else f" ({sd:.{digits}f})")


def _latex(text: str) -> str:
    return re.sub(".", lambda match: _LATEX.get(match[0], match[0]), text)
