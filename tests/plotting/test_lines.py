import numpy as np
import pytest
from matplotlib.figure import Figure

import jfgm
from jfgm import Graph, InputError, plotting


@pytest.fixture
def ax():
    return Figure().subplots()


def legend(ax):
    ax.figure.draw_without_rendering()
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_path_names_neighbours_in_their_order_of_entry(ax):
    scores = np.random.default_rng(0).normal(size=(60, 4, 2))
    scores[:, 0] += 2 * scores[:, 3] + scores[:, 1]
    path = jfgm.neighborhood_path(scores, np.geomspace(3, 0.01, 8))
    names = ["$b_$", "_x", "=1+1", "$a_$"]
    assert plotting.path(path, "$b_$", names=names, ax=ax) is ax
    assert legend(ax) == ["$a_$", "_x", "=1+1"]
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), path.norms[:, 0, 3])
    assert ax.get_xscale() == "log"
    for node, message in ((4, "from 0 to 3"), ("y", "no node .y.")):
        with pytest.raises(InputError, match=message):
            plotting.path(path, node)


def test_roc_curves_add_up_on_one_axes(ax):
    plotting.roc([0, 0.1, 1], [0, 0.8, 1], label="$a_$", ax=ax)
    assert plotting.roc([0, 1], [0, 1], label="b", linestyle="--", ax=ax) is ax
    assert legend(ax) == ["$a_$", "b"]
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), [0, 0.8, 1])
    with pytest.raises(InputError, match="one length"):
        plotting.roc([0, 1], [0])


def test_the_basis_of_scores_is_the_chosen_nodes_own(ax):
    curves = np.random.default_rng(0).normal(size=(12, 3, 10))
    scores = jfgm.project(curves, jfgm.projection.FPCA(2))
    plotting.basis(scores, node=2, ax=ax)
    assert np.corrcoef(ax.lines[1].get_ydata(), scores.basis[2, :, 1])[0, 1] == pytest.approx(1)
    assert ax.get_yticklabels()[0].get_text() == f"1 ({scores.explained[2, 0]:.2%})"


def test_a_gap_above_the_tolerance_shows(ax):
    record = {"gap": np.array([[0, 0, 0], [1e-5, 1e-6, 0.5]]), "tol": 1e-4}
    plotting.convergence(Graph(np.zeros((3, 3)), info={"convergence": record}), ax=ax)
    worst, median, tolerance = (line.get_ydata()[1] for line in ax.lines)
    assert (worst, median, tolerance) == (0.5, 1e-5, 1e-4)


@pytest.mark.parametrize("plot", [plotting.basis, plotting.selection, plotting.convergence])
def test_a_graph_without_the_record_says_so(plot):
    with pytest.raises(InputError, match="no record"):
        plot(Graph(np.zeros((2, 2))))
