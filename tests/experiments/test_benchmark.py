import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
from nilearn.connectome import ConnectivityMeasure
from scipy import stats

from experiments.benchmark import jobs, main, rivals
from experiments.benchmark.bench import ROOT, Bench, run_job
from experiments.benchmark.case import Case
from experiments.benchmark.solvers import _over_turns
from tests.reference import correlated_scores, cvxpy_lasso, relative_gap

PAIRS = np.triu_indices(6, 1)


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
def test_the_command_resumes_and_leaves_jax_to_its_children(tmp_path):
    """A TPU admits one process, and Windows has no `resource`."""
    program = (
        "import sys, jax; sys.modules['resource'] = None; jax.config.update('jax_platforms', 'no');"
        "from experiments.cli import main; sys.exit(main(sys.argv[1:]))"
    )
    command = [sys.executable, "-c", program, "benchmark", "--quick", "--only", "solvers"]
    command += ["--no-rivals", "--repeats", "2", "--out", tmp_path, "--work", tmp_path]
    first, second = (subprocess.run(command, cwd=ROOT, capture_output=True) for _ in range(2))
    assert first.returncode == 0, first.stderr.decode()
    assert b"Measuring" in first.stderr and b"Measuring" not in second.stderr
    assert first.stdout == second.stdout
    gaps = pd.read_csv(tmp_path / "benchmark_solvers.csv")["gap"]
    assert len(gaps) == 3 and gaps.between(0, 1e-4).all()
    assert (tmp_path / "benchmark_solvers.png").stat().st_size > 0


def test_programs_take_turns_and_each_draw_keeps_its_least_time_and_its_worst_gap():
    taken = []

    def measure(name, turn):
        taken.append((name, turn))
        if name != "absent":
            return [{"seconds": [3, 1][turn], "gap": [1, 2][turn]}, {"seconds": 5 + turn, "gap": 0}]

    bench = Bench(**dict.fromkeys(Bench.__dataclass_fields__) | {"repeats": 2})
    found = bench.in_turns({name: partial(measure, name) for name in ("ours", "absent")})
    assert taken == [("ours", 0), ("absent", 0), ("ours", 1), ("absent", 1)]
    assert list(found) == ["ours"]
    assert _over_turns(found["ours"]).to_dict("list") == {"seconds": [1, 5], "gap": [2, 0]}


def test_a_job_runs_the_jfgm_that_it_is_given(tmp_path):
    (tmp_path / "jfgm").mkdir()
    (tmp_path / "jfgm" / "__init__.py").write_text("raise SystemExit('the other version')")
    with pytest.raises(RuntimeError, match="the other version"):
        run_job("first_path", "case.npz", code=tmp_path)


def test_nilearns_sums_give_the_t_tests_of_all_subjects(tmp_path):
    jobs.make_cohort(tmp_path, 12, 6, 60)
    scans = [np.load(file) for file in tmp_path.glob("*.npy")]
    z = np.arctanh(ConnectivityMeasure(kind="partial correlation").fit_transform(scans)[:, *PAIRS])
    expected = stats.false_discovery_control(stats.ttest_1samp(z, 0).pvalue) <= 0.05
    found = jobs.cohort(tmp_path, "nilearn")
    assert found["true"] == 5 and found["true"] + found["false"] == expected.sum()


@pytest.mark.parametrize(
    ("option", "message"),
    [("--rivals", "make rivals"), ("--release", "package jfgm"), ("--adhd", "must hold")],
)
def test_what_is_missing_is_explained(option, message, tmp_path, capsys):
    peers = [] if option == "--rivals" else ["--no-rivals"]
    with pytest.raises(SystemExit, match="2"):
        main([option, str(tmp_path / "absent"), *peers])
    assert message in capsys.readouterr().err
