import csv
import pickle
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from jfgm import Graph, InputError, load_graph

NAMES = ["<b>x</b>", "=1+1", "$a_$", 'é, "&"\n', "-3", "'q", "@alone"]


def random_graph(seed=0, names=NAMES, **options):
    upper = np.triu(np.random.default_rng(seed).random((len(names), len(names))), 1)
    weights = upper + upper.T
    adjacency = weights > 0.3
    adjacency[-1] = adjacency[:, -1] = False
    return Graph(adjacency, weights, 1 - weights, names, **options)


@pytest.mark.parametrize("seed", range(3))
def test_exports_agree_with_networkx(seed, tmp_path):
    graph = random_graph(seed)
    expected = graph.weights * graph.adjacency
    graph.to_graphml(tmp_path / "g.graphml")
    table = graph.to_pandas()
    from_table = nx.from_pandas_edgelist(table, edge_attr=True)
    from_table.add_node(NAMES[-1])
    for network in (graph.to_networkx(), nx.read_graphml(tmp_path / "g.graphml"), from_table):
        assert set(network) == set(NAMES)
        np.testing.assert_array_equal(nx.to_numpy_array(network, NAMES), expected)
        pvalues = nx.to_numpy_array(network, NAMES, weight="pvalue")
        np.testing.assert_array_equal(pvalues, graph.pvalues * graph.adjacency)
        assert (graph.n_edges, graph.density) == (len(network.edges), nx.density(network))
    np.testing.assert_array_equal(graph.to_sparse().toarray(), expected)
    assert table.weight.is_monotonic_decreasing
    assert graph.edges == list(zip(table.source, table.target, strict=True))


def test_csv_holds_no_live_formula_and_loses_no_name(tmp_path):
    graph = Graph(~np.eye(len(NAMES), dtype=bool), names=NAMES)
    graph.to_csv(tmp_path / "edges.csv")
    with open(tmp_path / "edges.csv", encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["source", "target", "weight"]
    cells = {cell for row in rows for cell in row[:2]}
    assert cells == {"<b>x</b>", "'=1+1", "$a_$", 'é, "&"\n', "'-3", "''q", "'@alone"}


def test_an_empty_graph_exports(tmp_path):
    graph = Graph(np.zeros((3, 3), bool))
    graph.to_csv(tmp_path / "edges.csv")
    assert list(pd.read_csv(tmp_path / "edges.csv")) == list(graph.to_pandas())
    assert (graph.to_sparse().nnz, list(graph.to_networkx())) == (0, ["0", "1", "2"])
    assert repr(graph) == "<Graph: 3 nodes, 0 edges, density 0.0%>"


def test_graphml_stays_xml_with_control_characters(tmp_path):
    Graph([[0, 1], [1, 0]], names=["a\x01", "b"]).to_graphml(tmp_path / "g")
    assert list(nx.read_graphml(tmp_path / "g").edges) == [("a\\x01", "b")]


def test_missing_networkx_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "networkx", None)
    with pytest.raises(ImportError, match="extra 'networkx'"):
        random_graph().to_networkx()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"adjacency": [[0, 1], [0, 0]]}, "adjacency must be symmetric"),
        ({"adjacency": [[0, 0.5], [0.5, 0]]}, "only True and False"),
        ({"adjacency": np.eye(2)}, "to itself"),
        ({"adjacency": np.zeros((2, 3))}, "shape"),
        ({"weights": np.zeros((3, 3))}, r"weights must have shape \(2, 2\)"),
        ({"pvalues": [["a", "b"], ["b", "a"]]}, "real numbers"),
        ({"names": ["a"]}, "1 node names for 2 nodes"),
        ({"names": ["a", "a"]}, "occur twice"),
    ],
)
def test_an_impossible_graph_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Graph(**{"adjacency": np.zeros((2, 2))} | arguments)


def test_saving_and_pickling_keep_everything(tmp_path):
    info = {"a": [1, None, {"b": np.arange(3.0)}], "c": np.float32(0.5), "arrays": "é"}
    graph = random_graph(info=info)
    graph.save(tmp_path / "no_suffix")
    for copy in (load_graph(tmp_path / "no_suffix"), pickle.loads(pickle.dumps(graph))):
        np.testing.assert_equal(vars(copy), vars(graph))
    assert [path.name for path in tmp_path.iterdir()] == ["no_suffix"]


def test_version_1_still_loads():
    graph = load_graph(Path(__file__).parent / "fixtures" / "graph_version_1.npz")
    assert repr(graph) == "<Graph: 3 nodes, 2 edges, density 66.7%; heaviest: é -- =1+1, a -- é>"
    assert (graph.weights[0, 2], graph.pvalues[1, 2]) == (0.125, 0.001)
    assert graph.info["warnings"] == ["one"]
    np.testing.assert_array_equal(graph.info["basis"]["grid"], [0.25, 0.5, 0.75, 1])


def test_info_that_needs_a_pickle_is_refused_and_the_earlier_file_kept(tmp_path):
    random_graph().save(tmp_path / "g.npz")
    with pytest.raises(InputError, match=r"info\['a'\]\[0\], a set"):
        random_graph(info={"a": [set()]}).save(tmp_path / "g.npz")
    assert load_graph(tmp_path / "g.npz").info == {}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "version 2.*upgrade"),
        ({"format": "other"}, "not a graph saved by jfgm"),
        ({"names": np.array([{}] * 7)}, "damaged.*pickle"),
        ({"names": ["a"]}, "damaged.*1 node names"),
        ({"info": "{"}, "damaged"),
        ({"weights": None}, "no entry 'weights'"),
    ],
)
def test_a_foreign_or_newer_file_is_refused(change, message, tmp_path):
    random_graph().save(tmp_path / "g.npz")
    with np.load(tmp_path / "g.npz") as archive:
        entries = dict(archive) | change
    np.savez(tmp_path / "g.npz", **{k: v for k, v in entries.items() if v is not None})
    with pytest.raises(InputError, match=message):
        load_graph(tmp_path / "g.npz")


def test_damage_is_never_read_as_another_graph(tmp_path):
    graph, path = random_graph(info={"a": np.arange(4)}), tmp_path / "g.npz"
    graph.save(path)
    intact = path.read_bytes()
    refused = 0
    for place in range(0, len(intact), 3):
        flipped = intact[:place] + bytes([intact[place] ^ 0x55]) + intact[place + 1 :]
        for content in (flipped, intact[:place]):
            path.write_bytes(content)
            try:
                np.testing.assert_equal(vars(load_graph(path)), vars(graph))
            except InputError:
                refused += 1
    assert refused > len(intact) / 2
