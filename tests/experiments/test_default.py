from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from experiments import default, default_checks, default_real, groups
from experiments.default_cases import Recordings, repeat


def test_recall_is_read_where_the_ranking_still_has_the_published_precision():
    hits = np.packbits(np.arange(256) < 10).tobytes().hex()
    fits = pd.DataFrame({"model": "C", "p": 50, "edges": [40, 20], "hits": hits})
    table = default._recall_at_published_precision(fits)
    assert table["published precision"].tolist() == [0.853, 0.549]
    assert table["default's recall"].tolist() == [0.375, 0.375]


@pytest.mark.parametrize("command, stem", [(default, "default_{}"), (groups, "{}")])
def test_a_resumed_table_reads_its_own_runs(command, stem, tmp_path, monkeypatch):
    calls = []

    def table_of(value):
        def cases(data):
            """A caption."""
            yield "shared label", 3, lambda random: calls.append(value) or {"value": value}

        return cases

    parts = {"power": 1.0, "windows": 2.0}
    monkeypatch.setattr(command, "CHECKS", {part: table_of(x) for part, x in parts.items()})
    for _ in range(2):
        command.main(
            ["--out", str(tmp_path), "--resume", str(tmp_path / "kept"), "--parts", *parts]
        )
        for part, value in parts.items():
            assert pd.read_csv(tmp_path / f"{stem.format(part)}.csv")["value"].tolist() == [value]
    assert calls == 3 * [1.0] + 3 * [2.0]


def test_an_interrupted_case_goes_on_with_the_draws_that_it_lacks(tmp_path, monkeypatch):
    def fit(curves, **known):
        return SimpleNamespace(n_edges=len(curves))

    def agreement(curves, random, size, method):
        return {"draw": random.random()}

    monkeypatch.setattr(default_checks.jfgm, "fit", fit)
    monkeypatch.setattr(default_real, "agreement", agreement)
    cases = [list(default_checks.few(None))[1], next(default_real.halves(Recordings("curves")))]
    for case in cases:
        repeat(case, 3, kept=tmp_path)
        resumed = repeat(case, 6, kept=tmp_path)
        assert resumed.equals(repeat(case, 6).astype(float))
    assert repeat(cases[0], 6, kept=tmp_path)["edges"].tolist() == [7, 8, 9, 10, 7, 8]
    assert resumed["draw"].is_unique


@pytest.mark.slow
def test_a_quick_run_writes_its_tables(tmp_path):
    assert default.main(["--quick", "--out", str(tmp_path), "--parts", "accuracy", "limits"]) == 0
    table = pd.read_csv(tmp_path / "default.csv").set_index("model")
    assert table.notna().all(axis=None)
    assert table.loc["D", "F1"] > 0.9 > table.loc["D", "paper F1, OR"]
    assert pd.read_csv(tmp_path / "default_limits.csv")["FDP"].iloc[0] < 0.15
