import networkx as nx
import numpy as np
import pandas as pd
import pytest

from jfgm import Graph, InputError, load_graph
from jfgm.output import export
from jfgm.output.group_storage import write_association
from tests.made_up_results import INTERVALS, NAMES, association, signed_graph

EXPECTED = {
    "weight": [9, 7, 5],
    "pvalue": [0, 1e-9, 1e-4],
    "qvalue": [0, 3e-9, 2e-4],
    "correlation": [0.4, -0.3, 0.2],
    "low": [0.3, -0.4, 0.1],
    "high": [0.52, -0.18, 0.32],
    "signed": [True, True, False],
}


def test_every_export_has_the_effects_after_the_earlier_columns(tmp_path):
    signed_graph().save(tmp_path / "g.npz")
    graph = load_graph(tmp_path / "g.npz")
    np.testing.assert_array_equal(graph.intervals, INTERVALS)
    graph.to_csv(tmp_path / "g.csv")
    graph.to_graphml(tmp_path / "g.graphml")
    tables = [graph.to_pandas(), pd.read_csv(tmp_path / "g.csv")]
    assert [list(table) for table in tables] == [["source", "target", *EXPECTED]] * 2
    networks = graph.to_networkx(), nx.read_graphml(tmp_path / "g.graphml")
    for table in (*tables, *map(nx.to_pandas_edgelist, networks)):
        assert table.signed.dtype == bool
        for name, values in EXPECTED.items():
            np.testing.assert_allclose(table[name], values, atol=1e-300)


def test_igraph_opens_subnormal_and_infinite_values(tmp_path):
    igraph = pytest.importorskip("igraph")
    graph = signed_graph(intervals=INTERVALS + np.array([-np.inf, 0])[None, None])
    graph.to_graphml(tmp_path / "g.graphml")
    read = igraph.Graph.Read_GraphML(str(tmp_path / "g.graphml"))
    assert read.es["pvalue"] == EXPECTED["pvalue"]
    assert read.es["signed"] == EXPECTED["signed"]
    assert read.es["low"] == [-np.inf] * 3


def test_effects_are_none_where_absent_and_unsigned_in_earlier_full_blocks():
    bare = Graph(np.zeros((2, 2)))
    assert [bare.correlations, bare.signed, bare.intervals, bare.qvalues] == [None] * 4
    for blocks in ("full", "diagonal"):
        info = {"partial_correlations": np.eye(2), "choices": {"blocks": blocks}}
        assert Graph(np.zeros((2, 2)), info=info).signed[0, 1] == (blocks != "full")
    with pytest.raises(InputError, match="has 2 nodes"):
        Graph(np.zeros((2, 2)), info=signed_graph().info).to_pandas()


@pytest.mark.parametrize("paired", [False, True])
def test_an_association_opens_with_numpy_and_pandas(paired, tmp_path):
    found = association(paired=paired)
    write_association(tmp_path / "a.npz", found)
    with np.load(tmp_path / "a.npz") as archive:
        assert (archive["format"], archive["format_version"]) == ("jfgm.association", 1)
        assert ("clusters" in archive) == paired
        for name in ("variable", "strengths", "effects", "names", "graph_pvalue"):
            np.testing.assert_array_equal(archive[name], getattr(found, name))
    export.write_strengths(tmp_path / "s.csv", found)
    table = pd.read_csv(tmp_path / "s.csv", index_col="subject")
    assert tuple(table.index) == found.subjects
    np.testing.assert_allclose(table[f"'{NAMES[1]} -- d"], found.values(1, 3), rtol=1e-5)
