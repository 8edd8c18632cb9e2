import numpy as np
import pytest

from examples import attribute_edge, learn_basis, sparse_group_lasso, tune_penalties

pytestmark = pytest.mark.slow


def test_gradient_tuning_is_no_worse_than_a_grid():
    losses = tune_penalties.main(["--nodes", "8"])
    seen = {name: pairs[0][0] for name, pairs in losses.items()}
    assert seen["gradient"] <= seen["grid, per node"] <= seen["grid, shared"]


def test_the_learned_basis_beats_fpca():
    areas = learn_basis.main(["--nodes", "16"])
    assert areas["learned"][0] > areas["raw FPCA"][0] + 0.05


def test_attribution_agrees_with_refitting(tmp_path):
    shares = attribute_edge.main(["--figure", str(tmp_path / "edge.png")])
    assert np.corrcoef(shares["by subject"], shares["by refit"])[0, 1] > 0.9
    assert (tmp_path / "edge.png").read_bytes().startswith(b"\x89PNG")


def test_the_sparse_group_lasso_thins_blocks_off_their_diagonal():
    kept = sparse_group_lasso.main(["--nodes", "10"])
    assert kept[0.0] == (1, 1)
    assert 1 > kept[0.9][0] > kept[0.9][1]
