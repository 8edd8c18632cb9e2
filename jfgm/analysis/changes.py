"""The tests of the nodes that were analysed, as an association's fields over all the input's."""

from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jfgm.analysis.networks import Networks
from jfgm.core.discoveries import adjusted, discoveries_first
from jfgm.core.group_data import NetworkTests
from jfgm.inference.algebra import pair_matrix
from jfgm.inference.groups.networks import BlockTests
from jfgm.inference.groups.testing import GroupTests


def change_fields(
    tests: GroupTests,
    strengths: Float[np.ndarray, "n pairs"],
    covariates: Float[np.ndarray, "n c"],
    analysed: Bool[np.ndarray, " all"],
    networks: Networks | None,
    *,
    unit: float,
    fdr: float,
) -> dict[str, Any]:
    """Effects are divided by `unit`. `covariates` start with the constant."""
    size, nodes, tested = len(analysed), np.flatnonzero(analysed), np.isfinite(tests.odds)
    # The row of each pair of the input among the pairs analysed; the last, if it is not.
    places = np.full((size, size), len(tested))
    places[np.ix_(nodes, nodes)] = pair_matrix(np.arange(len(tested)), len(nodes), len(tested))
    upper = places[np.triu_indices(size, 1)]

    def spread(part: np.ndarray, fill: Any = 0, at: np.ndarray = places) -> np.ndarray:
        return _padded(part, fill)[..., at]

    qvalues, live = adjusted(tests.pvalues, tested), pair_matrix(tested, len(nodes)).any(axis=1)
    by_node = np.ones((2, size))
    by_node[:, nodes] = tests.node_pvalues, adjusted(tests.node_pvalues, live)
    # A strong change's weight is about its z statistic.
    weights = discoveries_first(np.sqrt(2 * np.logaddexp(0, tests.odds)), qvalues <= fdr)
    return {
        "different": spread(qvalues <= fdr),
        "pvalues": spread(tests.pvalues, 1),
        "qvalues": spread(qvalues, 1),
        "weights": spread(weights),
        "effects": spread(tests.effects) / unit,
        "effect_intervals": np.moveaxis(spread(tests.intervals), 0, -1) / unit,
        "signed": spread(tests.signed),
        "node_pvalues": by_node[0],
        "node_qvalues": by_node[1],
        "graph_pvalue": tests.graph_pvalue,
        "strengths": strengths if analysed.all() else spread(strengths, at=upper),
        "nuisance": (covariates[:, 1:], spread(tests.slopes[1:], at=upper)),
        "networks": networks
        and tests.blocks
        and _by_network(tests.blocks, networks, nodes, tested, unit),
    }


def _by_network(
    tests: BlockTests,
    networks: Networks,
    nodes: Int[np.ndarray, " p"],
    tested: Bool[np.ndarray, " pairs"],
    unit: float,
) -> NetworkTests:
    sizes = np.bincount(networks.blocks(nodes), tested).astype(int)
    sizes[0] = 0  # the pairs in no network
    places = np.minimum(networks.numbers, len(sizes))
    return NetworkTests(
        *networks,
        _padded(sizes, 0)[places],
        _padded(tests.effects, 0)[:, places] / unit,
        np.moveaxis(_padded(tests.intervals, 0)[..., places], 0, -1) / unit,
        _padded(tests.pvalues, 1)[places],
        _padded(adjusted(tests.pvalues, sizes > 0), 1)[places],
    )


def _padded(values: np.ndarray, fill: Any) -> np.ndarray:
    return np.concatenate([values, np.full_like(values[..., :1], fill)], axis=-1)
