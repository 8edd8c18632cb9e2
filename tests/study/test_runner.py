import os
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jfgm.core.errors import InputError
from jfgm.simulation import MODELS
from jfgm.study import Experiment, Method, Setting, auc_table, results, run, summary

ROOT = Path(__file__).resolve().parents[2]
SETTINGS = [Setting("A", 3, n=4), Setting("D", 5, n=4)]
KEYS = ["model", "p", "replicate", "total"]


@pytest.fixture
def calls():
    return []


@pytest.fixture
def experiment(calls):
    def total(simulation, scale):
        calls.append(simulation.curves.shape[1])
        return {"total": scale * np.asarray(simulation.curves, dtype=float).sum()}

    return Experiment(SETTINGS, [Method("total", total, {"scale": 1})], replicates=3)


def test_replicates_fill_evenly_and_are_computed_once(experiment, calls, tmp_path):
    run(experiment, tmp_path)
    run(experiment, tmp_path)
    assert calls == [3, 5, 3, 5, 3, 5]
    assert results(experiment, tmp_path)["total"].nunique() == 6


def test_a_cell_can_be_recomputed_alone(experiment, tmp_path):
    run(experiment, tmp_path)
    stored = results(experiment, tmp_path).query("model == 'D' and replicate == 2")
    alone = np.asarray(SETTINGS[1].draw(2).curves, dtype=float).sum()
    assert stored["total"].item() == alone


def test_changed_settings_reuse_nothing(experiment, tmp_path):
    run(experiment, tmp_path)
    (method,) = experiment.methods
    for changed in (
        replace(experiment, methods=[replace(method, options={"scale": 2})]),
        replace(experiment, methods=[replace(method, version=2)]),
        replace(experiment, settings=[Setting("A", 3, n=5)]),
        replace(experiment, settings=[Setting("A", 3, n=4, options={"noise": 0.1})]),
    ):
        assert results(changed, tmp_path).empty
        run(changed, tmp_path)
    assert len(results(experiment, tmp_path)) == 6


def test_float64_is_another_setting(experiment, tmp_path, request):
    run(experiment, tmp_path)
    request.getfixturevalue("x64")
    assert results(experiment, tmp_path).empty


def test_shards_split_the_work_without_overlap(experiment, calls, tmp_path):
    run(experiment, tmp_path / "whole")
    for index in (3, 1, 2):
        calls.clear()
        run(experiment, tmp_path / "shards", shard=(index, 3))
        assert len(calls) == 2
    whole, shards = (results(experiment, tmp_path / name)[KEYS] for name in ("whole", "shards"))
    pd.testing.assert_frame_equal(whole, shards)
    with pytest.raises(InputError, match="from 1 to N"):
        run(experiment, tmp_path, shard=(0, 3))


def test_a_limit_caps_or_drops_a_setting(experiment, calls, tmp_path):
    method = replace(experiment.methods[0], limit=lambda setting: int(setting.model == "A"))
    run(replace(experiment, methods=[method]), tmp_path)
    assert calls == [3]
    run(replace(experiment, methods=[method.unlimited()]), tmp_path)
    assert calls == [3, 3, 3]


def test_warnings_are_shown_and_stored(tmp_path, capsys):
    method = Method("warns", lambda simulation: {"value": np.log(np.zeros(1)) < 0})
    experiment = Experiment(SETTINGS[:1], [method], replicates=1)
    run(experiment, tmp_path)
    assert "divide by zero" in capsys.readouterr().out
    assert "divide by zero" in results(experiment, tmp_path)["warnings"].item()[0]


def test_a_damaged_file_is_named(experiment, tmp_path):
    run(experiment, tmp_path)
    path = next(tmp_path.rglob("A-3-*.jsonl"))
    path.write_text(path.read_text()[:-9])
    with pytest.raises(InputError, match=path.name):
        run(experiment, tmp_path)


KILLED = """
import os, signal, sys
import numpy as np
from jfgm.study import Experiment, Method, Setting, run

calls = []

def total(simulation, scale):
    calls.append(None)
    if len(calls) == 4:
        os.kill(os.getpid(), signal.SIGKILL)
    return {"total": scale * np.asarray(simulation.curves, dtype=float).sum()}

settings = [Setting("A", 3, n=4), Setting("D", 5, n=4)]
run(Experiment(settings, [Method("total", total, {"scale": 1})], 3), sys.argv[1])
"""


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_killed_run_loses_only_the_replicate_in_flight(experiment, calls, tmp_path):
    child = subprocess.run([sys.executable, "-c", KILLED, tmp_path / "killed"], cwd=ROOT)
    assert child.returncode == -signal.SIGKILL
    assert len(results(experiment, tmp_path / "killed")) == 3
    run(experiment, tmp_path / "killed")
    assert calls == [5, 3, 5]
    run(experiment, tmp_path / "whole")
    resumed, whole = (results(experiment, tmp_path / name)[KEYS] for name in ("killed", "whole"))
    pd.testing.assert_frame_equal(resumed, whole)


def scored(simulation, fails):
    if any(np.array_equal(simulation.curves, SETTINGS[0].draw(each).curves) for each in fails):
        raise np.linalg.LinAlgError("singular matrix")
    return {"curves": [{"rule": "and", "auc": 0.75}, {"rule": "or", "auc": 0.5}]}


def test_a_replicate_that_raises_is_counted_and_tried_again(tmp_path, capsys):
    failing = [1]
    methods = [
        Method("some", lambda simulation: scored(simulation, failing)),
        Method("all", lambda simulation: {"auc": 1 / len(failing[1:])}),
    ]
    experiment = Experiment(SETTINGS, methods, replicates=3)
    run(experiment, tmp_path, shard=(1, 2))
    run(experiment, tmp_path, shard=(2, 2))
    assert "some A p=3: replicate 1: LinAlgError: singular matrix" in capsys.readouterr().out
    failures = results(experiment, tmp_path).dropna(subset="failure")
    assert failures["method"].value_counts().to_dict() == {"all": 6, "some": 1}
    counts = summary(experiment, tmp_path).query("p == 3")[["method", "replicates", "failed"]]
    assert counts.values.tolist() == [["all", 0, 3], ["some", 2, 1], ["some", 2, 1]]
    table = auc_table(experiment, tmp_path)
    assert table["some, AND"].tolist() == ["0.750 (0.000) [2, 1 failed]", "0.750 (0.000) [3]"]
    assert table["all"].tolist() == ["[0, 3 failed]"] * 2

    failing[:] = [5, 6]
    run(experiment, tmp_path)
    assert "failure" not in results(experiment, tmp_path)
    assert set(summary(experiment, tmp_path)["replicates"]) == {3}


def test_a_failed_draw_is_counted_and_a_setting_without_any_is_an_error(
    experiment, tmp_path, monkeypatch
):
    draws = []

    def fickle(random, p):
        draws.append(p)
        if len(draws) == 1:
            raise ValueError("not positive definite")
        return MODELS["A"](random, p)

    monkeypatch.setitem(MODELS, "fickle", fickle)
    experiment = replace(experiment, settings=[Setting("absent", 3), Setting("fickle", 3, n=4)])
    with pytest.raises(InputError, match=r"no replicate of absent, p=3 could be drawn.*fickle"):
        run(experiment, tmp_path)
    counts = summary(experiment, tmp_path)[["replicates", "failed"]]
    assert counts.values.tolist() == [[0, 3], [2, 1]]


def test_an_interruption_is_no_failure(tmp_path):
    def interrupted(simulation):
        raise KeyboardInterrupt

    experiment = Experiment(SETTINGS, [Method("stops", interrupted)], replicates=2)
    with pytest.raises(KeyboardInterrupt):
        run(experiment, tmp_path)
    assert results(experiment, tmp_path).empty
