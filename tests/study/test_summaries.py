"""Nothing is averaged but the replicates of one method, in one setting, under one rule."""

import numpy as np
import pytest

from jfgm import InputError, study
from jfgm.study import Experiment, Method, Setting, summarize, tables

SMALL = Setting("A", 6, n=2)


def ran(settings, methods, folder):
    experiment = Experiment(settings, methods, replicates=2)
    study.run(experiment, folder)
    return experiment, folder


def by_size(simulation, shift=0.0):
    return {"auc": len(simulation.curves) / 200 + shift}


def test_settings_that_differ_in_n_or_options_keep_their_own_rows(tmp_path):
    settings = [Setting("A", 50), Setting("A", 50, n=4), Setting("A", 50, 4, {"noise": 2})]
    stored = ran(settings, [Method("pskl", by_size)], tmp_path)
    assert study.auc_table(*stored).values.tolist() == [
        ["A", 50, "jfgm", "0.500 (0.000) [2]†"],
        ["", "", "paper", "0.920 (0.010)"],
        ["A (n=4)", 50, "jfgm", "0.020 (0.000) [2]"],
        ["A (n=4, noise=2)", 50, "jfgm", "0.020 (0.000) [2]"],
    ]
    assert study.summary(*stored)["replicates"].tolist() == [2, 2, 2]
    raw = study.results(*stored)
    assert raw["cell"].nunique() == 3
    with pytest.raises(InputError, match="would be averaged"):
        tables.compare(raw.assign(rule="", value=raw["auc"]), "auc", slack=0.005)


def test_namesakes_keep_their_own_columns_and_repeats_count_once(tmp_path):
    methods = [Method("m", by_size, {"shift": shift}) for shift in (0.25, 0.5, 0.5)]
    table = study.auc_table(*ran([SMALL, SMALL], methods, tmp_path))
    assert table.iloc[0, 3:].to_dict() == {
        "m (shift=0.25)": "0.260 (0.000) [2]",
        "m (shift=0.5)": "0.510 (0.000) [2]",
    }


def test_two_functions_cannot_share_one_store(tmp_path):
    methods = [Method("m", by_size), Method("m", lambda simulation: {"auc": 0})]
    with pytest.raises(InputError, match="different names"):
        ran([SMALL], methods, tmp_path)


@pytest.mark.parametrize(
    ("rules", "headings"),
    [(("and", "or"), ["m, AND", "m, OR"]), (("", ""), ["m, curve 1", "m, curve 2"])],
)
def test_a_methods_curves_keep_their_own_columns(rules, headings, tmp_path):
    def both(simulation):
        truth = simulation.adjacency
        paths = (truth[None], ~truth[None])
        pairs = zip(paths, rules, strict=True)
        return {"curves": [summarize(path, truth, rule=rule) for path, rule in pairs], "p": 0.5}

    stored = ran([SMALL], [Method("m", both)], tmp_path)
    shown = study.auc_table(*stored)[headings].values.tolist()
    assert shown == [["1.000 (0.000) [2]", "0.000 (0.000) [2]"]]
    means = study.summary(*stored)[["p", "metric", "mean"]].values.tolist()
    assert means == [[6, "p", 0.5], [6, "auc", 1], [6, "auc", 0]]


def test_a_table_names_what_it_lacks(tmp_path):
    method = Method("sum", lambda simulation: {"sum": np.sum(simulation.adjacency)})
    with pytest.raises(InputError, match="run it first"):
        study.summary(Experiment([SMALL], [method], 2), tmp_path)
    with pytest.raises(InputError, match="sum returned no AUC"):
        study.auc_table(*ran([SMALL], [method], tmp_path))
    with pytest.raises(InputError, match="must return a dict"):
        ran([SMALL], [Method("bare", lambda simulation: 0.5)], tmp_path)
