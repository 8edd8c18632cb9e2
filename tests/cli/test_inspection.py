import numpy as np
import pandas as pd
import pytest

import jfgm
from jfgm.cli import main
from jfgm.plotting.curves import plot_curves

VALUES = np.random.default_rng(0).normal(size=(8, 3, 20))


@pytest.mark.parametrize("flags", [[], ["--stream"]])
def test_inspect_says_what_is_read_and_why(flags, tmp_path, capsys):
    for i, block in enumerate(VALUES):
        frame = pd.DataFrame(block.T, columns=["Fz", "$C_z", "Pz"])
        frame.iloc[3, 0] = np.nan
        frame.to_csv(tmp_path / f"sub-{i // 2}_run-{i % 2}.csv", index=False)
    picture = tmp_path / "out" / "curves.png"
    assert (
        main(["inspect", str(tmp_path), "--out", str(picture), "--covariate", "run", *flags]) == 0
    )
    out = capsys.readouterr().out
    for fact in (
        "8 samples, 3 nodes, 20 time points",
        "the header names the nodes",
        "4 of 2 samples",
        "Fz, $C_z, Pz",
        "8 points (1.7%)",
        "run: a number from 0 to 1",
    ):
        assert fact in out
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_the_picture_shows_the_values_at_their_times():
    curves = jfgm.Curves(VALUES, 2.0 * np.arange(20), ["a", "b", "c"])
    first, last = plot_curves(curves, nodes=2, subjects=3).axes
    assert (first.get_title(), last.get_title(), len(last.lines)) == ("a", "c", 3)
    np.testing.assert_array_equal(last.lines[-1].get_xydata(), np.c_[curves.grid, VALUES[-1, -1]])
