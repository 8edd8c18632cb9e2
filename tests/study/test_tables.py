import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from jfgm.study import methods, tables, write_table


def values(scores, method="fpca_gx", rule="and"):
    return pd.DataFrame({"model": "A", "p": 50, "method": method, "rule": rule, "value": scores})


@pytest.mark.parametrize(("margin", "outside"), [(-1e-4, False), (1e-4, True)])
def test_the_band_is_slack_plus_three_errors_of_the_difference(margin, outside):
    """The paper has 0.984 (0.005) here, and the two values have a standard error of 0.01."""
    mean = 0.984 - 0.005 - 3 * np.sqrt(0.01**2 + 0.005**2 / 50) - margin
    table = tables.compare(values([mean - 0.01, mean + 0.01]), "auc", slack=0.005)
    assert table["outside_band"].item() == outside
    assert table["replicates"].item() == 2
    shown = tables.side_by_side(table, ("model", "p"), {"gX": {"method": "fpca_gx"}})
    assert shown["gX"].tolist() == ["0.949 (0.014) [2]" + "†" * outside, "0.984 (0.005)"]


def test_a_method_without_a_published_value_is_not_judged():
    table = tables.compare(values([0.5], "mine", ""), "auc", slack=0.005)
    assert table["outside_band"].isna().all()


def test_a_table_is_written_three_ways(tmp_path):
    frame = pd.DataFrame({"t_epsilon": [0.5, np.nan], "edges": pd.array([None, 3], "Int64")})
    write_table(frame, tmp_path / "v1.2", caption="At 2% †")
    assert (tmp_path / "v1.2.csv").read_text() == "t_epsilon,edges\n0.5,\n,3\n"
    assert "| 0.5 |  |\n|  | 3 |" in (tmp_path / "v1.2.md").read_text(encoding="utf-8")
    latex = (tmp_path / "v1.2.tex").read_text()
    assert r"\caption{At 2\% $^\dagger$}" in latex
    assert r"t\_epsilon & edges \\" in latex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX with booktabs")
def test_wide_and_long_tables_fit_the_page_unscaled_and_lose_no_cell(tmp_path):
    numbers = np.arange(70 * 12).reshape(70, 12)
    headings = [f"Method {index // 2}, {('AND', 'OR')[index % 2]}" for index in range(12)]
    frame = pd.DataFrame(numbers, columns=headings).map("0.{:03d} (0.005) [10]†".format)
    frame.insert(
        0, "case", [f"[{row}] ≥ 5% of t_epsilon & more" + " words" * (row % 7) for row in range(70)]
    )
    write_table(frame, tmp_path / "table", caption="A long caption. " * 12)
    latex = (tmp_path / "table.tex").read_text(encoding="utf-8")
    assert all(latex.count(f"0.{number:03d} (") == 1 for number in numbers.flat)
    document = (
        r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{table}\end{document}"
    )
    (tmp_path / "main.tex").write_text(document)
    command = ["pdflatex", "-halt-on-error", "main"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout
    assert b"Overfull" not in log and b"too large" not in log


def test_a_stored_curve_keeps_its_area():
    random = np.random.default_rng(0)
    truth = np.triu(random.uniform(size=(60, 60)) < 0.2, 1)
    weights = np.triu(random.normal(size=(60, 60)) + 1.5 * truth, 1)
    graphs = weights + weights.T > np.linspace(5, -4, 99)[:, None, None]
    stored = methods.summarize(graphs, truth | truth.T)
    area = np.trapezoid(stored["tpr"], methods.FALSE_POSITIVE_RATES) / 1000
    assert_allclose(area, stored["auc"], atol=3e-3)


def test_the_published_values_are_those_of_the_source(shared):
    for name in ("auc", "threshold_auc", "precision_recall"):
        source = shared / "published" / f"{name}.csv"
        assert (tables.PUBLISHED / source.name).read_text() == source.read_text()
