"""Means over replicates, and ours set beside the published ones.

Only replicates of one method, in one setting, under one rule are ever averaged.
"""

import os
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jfgm.core.errors import InputError
from jfgm.study.methods import LABELS
from jfgm.study.settings import Experiment
from jfgm.study.store import FAILURE, records

PUBLISHED = Path(__file__).parent / "published"
PUBLISHED_REPLICATES = 50
AUC_SLACK = 0.005
MARK = "†"
Folder = str | os.PathLike[str]


def summary(experiment: Experiment, folder: Folder) -> pd.DataFrame:
    """Average every number that the methods returned over the replicates.

    Args:
        experiment: What was run.
        folder: Where `run` kept its results.

    Returns:
        A row for each `model`, `p`, `method`, `rule`, `t_epsilon` and `metric`, with its `mean`,
        `sd` and `replicates`. A model or method is followed in brackets by whatever else sets it
        apart, as in ``A (n=200)``. NaN values are left out, and `replicates` counts the rest.
        `failed` counts the replicates that raised an error.

    Raises:
        InputError: If the folder holds no result of the experiment.
    """
    rows = [
        labels | {"rule": "", "t_epsilon": 0.0} | reading | {"metric": name, "value": float(value)}
        for labels, record in _stored(experiment, folder, {"": np.nan})
        for reading, values in [({}, record["result"]), *_readings(record["result"])]
        for name, value in values.items()
        if isinstance(value, Real) and name not in reading
    ]
    keys = ["model", "p", "method", "rule", "t_epsilon", "metric"]
    return _averaged(pd.DataFrame(rows, columns=[*keys, "replicate", "value", "failed"]), keys)


def auc_table(experiment: Experiment, folder: Folder) -> pd.DataFrame:
    """Lay the AUCs out as the paper's table does.

    A method takes part by returning ``{"curves": [summarize(...), ...]}`` or ``{"auc": area}``.

    Args:
        experiment: What was run.
        folder: Where `run` kept its results.

    Returns:
        A table of text: a row a setting, a column a method and rule. A cell reads "mean (standard
        deviation) [replicates]", without the count if it is the paper's 50. Replicates that raised
        an error are counted apart, as in "[48, 2 failed]". Where the paper has the same setting and
        method, its figure stands in the row beneath, and † marks a mean that disagrees with it.

    Raises:
        InputError: If the folder holds no result of the experiment, or a method gave no AUC.
    """
    found = curves(experiment, folder)
    thresholded = found["method"] + found["t_epsilon"].map(" (t_epsilon={:g})".format)
    found["method"] = found["method"].where(found["t_epsilon"] == 0, thresholded)
    table = compare(found.assign(value=found["auc"]), "auc", slack=AUC_SLACK)
    return side_by_side(table, ("model", "p"), method_columns(found))


def curves(experiment: Experiment, folder: Folder) -> pd.DataFrame:
    """A row a stored ROC curve: its labels, `rule`, `t_epsilon`, `auc` and `tpr`.

    A replicate that `failed` has rows too, whose `auc` is NaN.
    """
    rows = []
    for labels, record in _stored(experiment, folder, {"auc": np.nan}):
        result = record["result"]
        readings = list(_readings(result if "curves" in result else {"curves": [result]}))
        if not all("auc" in values for _, values in readings):
            raise InputError(
                f"the method {labels['method']} returned no AUC: return "
                '{"curves": [summarize(graphs, truth)]} or {"auc": area}, or use summary()'
            )
        rows += [values | reading | labels for reading, values in readings]
    return pd.DataFrame(rows)


def values(experiment: Experiment, folder: Folder) -> pd.DataFrame:
    """A row a stored replicate: its labels, `seconds`, and a column a key of its result."""
    return pd.DataFrame(
        {"seconds": record.get("seconds", np.nan)} | record["result"] | labels
        for labels, record in _stored(experiment, folder, {})
    )


def compare(values: pd.DataFrame, published: str, *, slack: float | None) -> pd.DataFrame:
    """Summarise the column "value" by the keys of a published table, and join that table.

    A mean is `outside_band` when it differs from the published one by more than `slack` plus three
    standard errors of the difference.
    """
    theirs = pd.read_csv(PUBLISHED / f"{published}.csv", keep_default_na=False)
    keys = [column for column in theirs if column not in ("mean", "sd")]
    theirs = theirs.rename(columns={"mean": "published_mean", "sd": "published_sd"})
    table = _averaged(values, keys).merge(theirs, how="left", on=keys)
    if "failed" in table and not table["failed"].any():
        del table["failed"]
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
        f"Mean (standard deviation) of {PUBLISHED_REPLICATES} replicates, or of as many as stand "
        f"in square brackets. {MARK} marks a mean further from the paper's than {slack} + 3 "
        "standard errors of the difference."
    )


def method_columns(curves: pd.DataFrame) -> dict[str, dict[str, object]]:
    """For `side_by_side`: a heading a method and rule, the paper's methods first."""
    order = list(dict.fromkeys([*LABELS, *curves["method"]]))
    pairs = dict.fromkeys(zip(curves["method"], curves["rule"], strict=True))
    columns: dict[str, dict[str, object]] = {}
    for method, rule in sorted(pairs, key=lambda pair: order.index(pair[0])):
        parts = (LABELS.get(method, method), {"and": "AND", "or": "OR"}.get(rule, rule))
        heading = ", ".join(filter(None, parts))
        while heading in columns:
            heading += "'"
        columns[heading] = {"method": method, "rule": rule}
    return columns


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
        theirs: dict[str, object] = {**dict.fromkeys(rows, ""), "source": "paper"}
        for heading, wanted in columns.items():
            for cell in group.to_dict("records"):
                if any(cell[name] != value for name, value in wanted.items()):
                    continue
                if heading in ours:
                    raise InputError(f"the column {heading!r} picks two cells in the row {key}")
                ours[heading] = (
                    _spread(cell["mean"], cell["sd"], digits[0])
                    + _counts(cell["replicates"], cell.get("failed", 0))
                    + MARK * (cell.get("outside_band") is True)
                ).strip()
                if not np.isnan(cell["published_mean"]):
                    theirs[heading] = _spread(
                        cell["published_mean"], cell["published_sd"], digits[1]
                    )
        lines += [ours, theirs] if set(theirs) & set(columns) else [ours]
    shown = pd.DataFrame(lines, columns=[*rows, "source", *columns], dtype=object)
    shown = shown.dropna(axis="columns", how="all")
    return shown.where(shown.notna(), "")


def _stored(
    experiment: Experiment, folder: Folder, unknown: dict[str, float]
) -> list[tuple[dict[str, Any], dict[str, Any]]]:
    """Each record under labels that tell its cell from every other.

    A failed one gets NaN for each number that its method has given, so that it is counted in the
    same rows of a table; or the result `unknown`, if the method has never given any.
    """
    stored = []
    examples: dict[Any, Mapping[str, Any]] = {}
    for (setting, _), method, record in records(experiment, folder):
        labels = {"model": setting.label, "p": setting.p, "method": method}
        labels |= {"replicate": record["replicate"], "failed": FAILURE in record}
        stored.append((labels, record))
        if FAILURE not in record:
            examples[method] = examples[setting.label, setting.p, method] = record["result"]
    if not stored:
        raise InputError(f"{folder} holds no results of this experiment; run it first")
    for labels, record in stored:
        if FAILURE in record:
            own = labels["model"], labels["p"], labels["method"]
            record["result"] = _blanked(examples.get(own) or examples.get(own[2], unknown))
    return stored


def _blanked(result: Mapping[str, Any]) -> dict[str, Any]:
    blank: dict[str, Any] = {name: np.nan for name in result if isinstance(result[name], Real)}
    blank |= {name: result[name] for name in ("rule", "t_epsilon") if name in result}
    return blank | ({"curves": [*map(_blanked, result["curves"])]} if "curves" in result else {})


def _readings(result: Mapping[str, Any]) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Each curve with its rule and threshold. Curves that those do not tell apart are numbered."""
    found = result.get("curves", ())
    keys = [(curve.get("rule", ""), curve.get("t_epsilon", 0.0)) for curve in found]
    for index, (rule, threshold) in enumerate(keys):
        if keys.count((rule, threshold)) > 1:
            rule = f"{rule} curve {index + 1}".strip()
        yield {"rule": rule, "t_epsilon": threshold}, found[index]


def _averaged(values: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    if "replicate" in values and values.duplicated([*keys, "replicate"]).any():
        raise InputError(
            f"rows that agree in {', '.join(keys)} and replicate would be averaged, though they "
            "come from different settings, methods or rules"
        )
    grouped = values.groupby(keys)
    table = grouped["value"].agg(mean="mean", sd="std", replicates="count")
    if "failed" in values:
        table["failed"] = grouped["failed"].sum().astype(int)
    return table.reset_index()


def _counts(replicates: int, failed: int) -> str:
    if failed:
        return f" [{replicates}, {failed} failed]"
    return f" [{replicates}]" * (replicates != PUBLISHED_REPLICATES)


def _spread(mean: float, sd: float, digits: int) -> str:
    if np.isnan(mean):
        return ""
    return f"{mean:.{digits}f}" + ("" if np.isnan(sd) else f" ({sd:.{digits}f})")
