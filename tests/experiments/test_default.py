import numpy as np
import pandas as pd
import pytest

from experiments import default


def test_recall_is_read_where_the_ranking_still_has_the_published_precision():
    hits = np.packbits(np.arange(256) < 10).tobytes().hex()
    fits = pd.DataFrame({"model": "C", "p": 50, "edges": [40, 20], "hits": hits})
    table = default._recall_at_published_precision(fits)
    assert table["published precision"].tolist() == [0.853, 0.549]
    assert table["default's recall"].tolist() == [0.375, 0.375]


@pytest.mark.slow
def test_a_quick_run_writes_its_tables(tmp_path):
    assert default.main(["--quick", "--out", str(tmp_path), "--parts", "accuracy", "limits"]) == 0
    table = pd.read_csv(tmp_path / "default.csv").set_index("model")
    assert table.notna().all(axis=None)
    assert table.loc["D", "F1"] > 0.9 > table.loc["D", "paper F1, OR"]
    assert pd.read_csv(tmp_path / "default_limits.csv")["FDP"].iloc[0] < 0.15
