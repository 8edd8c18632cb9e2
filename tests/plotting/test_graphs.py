import io
from xml.etree import ElementTree

import matplotlib
import networkx as nx
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.path import Path as Polygon

from jfgm import Graph, InputError, plotting
from jfgm.atlas import load_atlas
from jfgm.plotting import layout

NAMES = ["<b>x</b>", "=1+1", "$a_$", "_hidden"]
WEIGHTS = np.array([[0, 3, 0.5, 0], [3, 0, 1, 0], [0.5, 1, 0, 0], [0, 0, 0, 0]])
GRAPH = Graph(WEIGHTS >= 1, WEIGHTS, names=NAMES)
PLACES = np.array([[0, 1, 2], [5, 3, 4], [9, 8, 0], [2, 7, 7]])
PLOTS = {
    "ring": plotting.network,
    "spring": lambda graph, ax: plotting.network(graph, layout="spring", ax=ax),
    "matrix": plotting.matrix,
    "connectome": lambda graph, ax: plotting.connectome(graph, PLACES, labels=True, ax=ax),
}


@pytest.fixture
def ax():
    return Figure(figsize=(7, 7)).subplots()


@pytest.mark.parametrize("graph", [GRAPH, Graph(np.zeros((4, 4)), names=NAMES)])
@pytest.mark.parametrize("plot", PLOTS)
def test_names_are_drawn_as_text(plot, graph, ax):
    assert PLOTS[plot](graph, ax=ax) is ax
    svg = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg, format="svg")
    assert set(NAMES) <= set(ElementTree.fromstring(svg.getvalue()).itertext())


@pytest.mark.parametrize(
    ("view", "plane"), [("axial", [0, 1]), ("sagittal", [1, 2]), ("coronal", [0, 2])]
)
def test_edges_join_their_nodes_and_the_heaviest_is_widest(view, plane, ax):
    lines = plotting.connectome(GRAPH, PLACES, view=view, ax=ax).collections[0]
    np.testing.assert_array_equal(lines.get_segments(), PLACES[:, plane][[[1, 2], [0, 1]]])
    assert lines.get_linewidths()[0] < lines.get_linewidths()[1]


def test_an_atlas_places_nodes_by_name_inside_the_outline(ax):
    atlas = load_atlas("aal116")
    plotting.connectome(Graph(np.zeros((116, 116)), names=atlas.names[::-1]), "aal116", ax=ax)
    points = ax.collections[1].get_offsets()
    np.testing.assert_array_equal(points, atlas.coordinates[::-1, :2])
    assert Polygon(ax.patches[0].get_xy()).contains_points(points).all()


def test_all_116_names_fit_around_the_ring(ax):
    plotting.network(Graph(np.zeros((116, 116)), names=load_atlas("aal116").names), ax=ax)
    ax.figure.draw_without_rendering()
    corners = np.concatenate([text.get_window_extent().corners() for text in ax.texts])
    assert len(ax.texts) == 116
    assert all(ax.bbox.padded(2).contains(*corner) for corner in corners)


def test_a_networkx_layout_is_taken_by_name(ax):
    positions = nx.circular_layout(NAMES[::-1])
    plotting.network(GRAPH, layout=positions, ax=ax)
    np.testing.assert_allclose(ax.collections[1].get_offsets(), [positions[k] for k in NAMES])


def test_the_spring_layout_draws_neighbours_together():
    adjacency = nx.to_numpy_array(nx.random_labeled_tree(40, seed=0)) > 0
    points = layout.spring(adjacency)
    distances = np.linalg.norm(points[:, None] - points[None], axis=2)
    assert distances[adjacency].mean() < distances.mean() / 3
    assert distances[np.triu_indices(40, 1)].min() > 0.02


def test_the_matrix_shows_the_edges_alone(ax):
    shown = plotting.matrix(GRAPH, ax=ax).images[0].get_array()
    np.testing.assert_array_equal(shown.filled(0), WEIGHTS * GRAPH.adjacency)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: plotting.connectome(GRAPH, PLACES[:3]), r"shape \(4, 3\) or \(4, 2\)"),
        (lambda: plotting.connectome(GRAPH, PLACES * np.nan), "finite"),
        (lambda: plotting.connectome(GRAPH, PLACES, view="top"), "view must be"),
        (lambda: plotting.network(GRAPH, layout="tree"), "layout must be"),
        (lambda: plotting.network(GRAPH, layout={}), "no position"),
    ],
)
def test_bad_arguments_are_named(draw, message):
    with pytest.raises(InputError, match=message):
        draw()
