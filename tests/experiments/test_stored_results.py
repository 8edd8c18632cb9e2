"""The committed numbers are what the code computes, and the committed tables are what they give."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from experiments import study
from experiments.cli import main
from jfgm.study import tables
from jfgm.study.runner import measure
from jfgm.study.settings import Cell, Setting
from jfgm.study.store import Store

COMMITTED = Path(__file__).resolve().parents[2] / "paper_figures"
COMPARED = ("auc", "threshold_auc", "precision_recall")
GX = dict(zip(study.MODELS, study.FPCA_GX, strict=True))


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("model", "method", "replicate"),
    [
        ("A", GX["A"], 0),
        ("C", GX["C"], 49),
        slow("B", study.FPCA_GY, 7),
        slow("D", study.FPCA_PSKL, 23),
        slow("A", study.SCV, 11),
        slow("D", study.FGLASSO, 0),
        slow("B", study.FGLASSO_CONVERGED, 3),
        slow("D", study.PSKL, 9),
    ],
    ids=lambda value: getattr(value, "name", None),
)
def test_a_stored_replicate_is_recomputed(model, method, replicate):
    cell = Cell(Setting(model, 50), method)
    stored = Store(COMMITTED / "replicates").load(cell)[replicate]["result"]
    record = measure(method, cell.setting.draw(replicate))
    assert "warnings" not in record
    found = record["result"]
    # Another processor rounds differently, which can move a pair by one step of the grid.
    if "curves" in stored:
        areas = [[curve["auc"] for curve in result["curves"]] for result in (found, stored)]
        assert_allclose(*areas, rtol=0, atol=2e-4)
    else:
        assert found == pytest.approx(stored, abs=1e-6)


def test_the_tables_are_rebuilt_from_the_stored_numbers(tmp_path):
    for folder in ("replicates", "timings"):
        shutil.copytree(COMMITTED / folder, tmp_path / folder)
    assert main(["tables", "--no-figures", "--out", str(tmp_path)]) == 0
    for name in (*COMPARED, "roc_seconds", "scv_seconds"):
        for suffix in ("csv", "md", "tex"):
            rebuilt, committed = (folder / f"{name}.{suffix}" for folder in (tmp_path, COMMITTED))
            assert rebuilt.read_text(encoding="utf-8") == committed.read_text(encoding="utf-8")


@pytest.mark.parametrize("name", COMPARED)
def test_every_published_cell_is_there_and_most_agree(name):
    published = pd.read_csv(tables.PUBLISHED / f"{name}.csv")
    keys = list(published.columns.drop(["mean", "sd"]))
    table = pd.read_csv(COMMITTED / f"{name}.csv").merge(published[keys], on=keys)
    assert len(table) == len(published)
    baseline = table.get("method", table["model"]).isin(["fglasso", "pskl"])
    assert (table["replicates"][~baseline] == 50).all()
    assert (table["replicates"] >= table["p"].map({50: 10, 100: 5, 150: 5})).all()
    assert table["outside_band"][~baseline].astype(bool).mean() <= 0.1
