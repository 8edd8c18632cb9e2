import numpy as np
import pandas as pd
import pytest

from experiments.benchmark import main, rivals
from experiments.benchmark.case import Case
from tests.reference import correlated_scores, cvxpy_lasso, relative_gap


@pytest.fixture(scope="module")
def case():
    return Case(correlated_scores(0, 15, 4, 2), np.full((1, 4), 0.2))


def test_the_outside_check_is_the_duality_gap(case):
    x, y = case.regression(1)
    coef = 0.8 * cvxpy_lasso(x, y, 0.2)
    assert case.largest_gap(1, coef[None]) == pytest.approx(relative_gap(x, y, coef, 0.2))


@pytest.mark.parametrize("start", [0, 4, 8])
def test_a_rival_gets_its_loosest_passing_tolerance(case, start):
    exact = cvxpy_lasso(*case.regression(1), 0.2)

    def run(x, y, lambdas, rung):
        return lambda: exact * (1 if rung >= 4 else 0.5)

    rung, _, gap = rivals.time_node(run, case, 1, start)
    assert rung == 4
    assert gap <= 1e-4


@pytest.mark.slow
def test_the_command_writes_a_table_and_a_figure(tmp_path):
    assert main(["--quick", "--only", "solvers", "--no-rivals", "--out", str(tmp_path)]) == 0
    assert pd.read_csv(tmp_path / "benchmark_solvers.csv")["gap"].between(0, 1e-4).all()
    assert (tmp_path / "benchmark_solvers.png").stat().st_size > 0


def test_missing_rivals_are_explained(tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["--rivals", str(tmp_path / "python")])
    assert "make rivals" in capsys.readouterr().err
