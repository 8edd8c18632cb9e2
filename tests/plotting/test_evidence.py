import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from jfgm import Graph, InputError, plotting
from jfgm.plotting import style
from tests.made_up_results import EFFECTS, NAMES, WEIGHTS, association, signed_graph


@pytest.fixture
def ax():
    return Figure(figsize=(7, 7)).subplots()


def key(ax):
    legend = ax.get_legend()
    colors = (to_hex(line.get_color()) for line in legend.get_lines())
    return dict(zip((text.get_text() for text in legend.get_texts()), colors, strict=True))


@pytest.mark.parametrize(
    ("result", "labels"),
    [
        (signed_graph(), ["Positive", "Negative"]),
        (association(), ["Rises with Age", "Falls with Age"]),
        (association(paired=True), ["Higher at Visit <after>", "Higher at Visit before"]),
    ],
)
def test_edges_take_the_colour_that_the_legend_gives_their_sign(result, labels, ax):
    lines = plotting.network(result, ax=ax).collections[0]
    heaviest_first = [to_hex(color) for color in lines.get_colors()[::-1]]
    assert heaviest_first == [key(ax)[label] for label in (*labels, "No one sign")]
    assert len(set(heaviest_first)) == 3


def test_a_given_colour_overrides_the_signs(ax):
    lines = plotting.network(signed_graph(), color="red", ax=ax).collections[0]
    assert {to_hex(color) for color in lines.get_colors()} == {"#ff0000"}
    assert ax.get_legend() is None


def test_the_matrix_shows_signed_effects_in_the_order_of_the_networks(ax):
    signed, unsigned = plotting.matrix(signed_graph(), networks="abab", ax=ax).images
    cells = np.ix_([0, 2, 1, 3], [0, 2, 1, 3])
    np.testing.assert_array_equal(signed.get_array().filled(0), (EFFECTS * (WEIGHTS > 6))[cells])
    np.testing.assert_array_equal(unsigned.get_array()[..., 3], (WEIGHTS == 5)[cells])
    assert [tick.get_text() for tick in ax.get_yticklabels()] == [NAMES[k] for k in (0, 2, 1, 3)]


def test_networks_colour_the_nodes_and_gather_them_on_the_ring(ax):
    nodes = plotting.network(WEIGHTS > 2, networks=list("abab"), ax=ax).collections[1]
    assert [to_hex(color) for color in nodes.get_facecolors()] == [key(ax)[k] for k in "abab"]
    assert (nodes.get_offsets()[:, 0] > 0).tolist() == [True, False, True, False]
    with pytest.raises(InputError, match="3 for 4 nodes"):
        plotting.network(WEIGHTS > 2, networks=list("aba"), ax=ax)


def test_intervals_run_heaviest_first_and_a_non_edge_is_hollow(ax):
    bars, points = plotting.intervals(signed_graph(), count=4, ax=ax).collections
    effects = np.array([0.4, -0.3, 0.2, 0.05])
    np.testing.assert_allclose(points.get_offsets()[:, 0], effects)
    ends = np.array(bars.get_segments())[:, :, 0]
    np.testing.assert_allclose(ends, np.c_[effects - 0.1, effects + 0.12])
    faces = [to_hex(color) for color in points.get_facecolors()]
    assert faces == [style.ORANGE, style.BLUE, style.SLATE, "#ffffff"]
    assert ax.get_yticklabels()[1].get_text() == "=1+1 -- $a_$"


def test_calibration_keeps_the_bulk_in_view_and_marks_what_lies_beyond(ax):
    record = {"expected": np.array([0.5, 1, 2]), "observed": np.array([0.6, 1.1, 80])}
    bulk, _, beyond = plotting.calibration(signed_graph(calibration=record), ax=ax).lines
    assert bulk.get_xydata().tolist() == [[0.5, 0.6], [1, 1.1]]
    assert beyond.get_xydata().tolist() == [[2, 5]]


def test_strengths_stand_against_the_variable_with_their_line(ax):
    found = association()
    plotting.strengths(found, "d", 1, adjusted=True, ax=ax)
    expected = found.strengths[:, 4] - found.nuisance[0][:, 0]
    np.testing.assert_allclose(ax.collections[0].get_offsets(), np.c_[found.variable, expected])
    line = np.polyval(np.polyfit(found.variable, expected, 1), [20, 64])
    np.testing.assert_allclose(ax.lines[0].get_ydata(), line)


def test_a_paired_design_joins_each_persons_points(ax):
    found = association(paired=True)
    plotting.strengths(found, 0, 1, ax=ax)
    joined = [line.get_ydata() for line in ax.lines]
    np.testing.assert_array_equal(joined, found.strengths[:, 0].reshape(2, 6).T)


def test_convergence_draws_an_empty_record(ax):
    record = {"gap": np.zeros((0, 0)), "tol": 1e-4}
    plotting.convergence(signed_graph(convergence=record), ax=ax)
    assert "no penalised regression" in ax.texts[0].get_text()


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (plotting.intervals, "no intervals"),
        (plotting.calibration, "no record"),
        (lambda graph: plotting.strengths(graph, 0, 1), "associate or compare"),
    ],
)
def test_a_graph_without_the_evidence_says_so(draw, message):
    with pytest.raises(InputError, match=message):
        draw(Graph(np.zeros((2, 2))))


def test_a_matrix_too_large_for_names_names_its_networks(ax):
    plotting.matrix(np.zeros((200, 200)), networks=["a", "b"] * 100, ax=ax)
    ticks = [(tick.get_text(), tick.get_position()[1]) for tick in ax.get_yticklabels()]
    assert ticks == [("a", 49.5), ("b", 149.5)]
