"""An association as tables: of pairs, of nodes, and of the subjects' strengths."""

from collections.abc import Sequence

import numpy as np

from jfgm.core.group_data import AssociationData
from jfgm.core.pairs import ranked_pairs


def association_columns(found: AssociationData) -> dict[str, np.ndarray]:
    """One row for every pair, the heaviest first."""
    pairs = ranked_pairs(np.ones_like(found.different), found.weights)
    names = np.array(found.names, dtype=object)
    low, high = found.intervals[pairs].T
    columns = {
        "source": names[pairs[0]],
        "target": names[pairs[1]],
        "difference": found.difference[pairs],
        "low": low,
        "high": high,
        "signed": found.signed[pairs],
        "weight": found.weights[pairs],
        "pvalue": found.pvalues[pairs],
        "qvalue": found.qvalues[pairs],
        "different": found.different[pairs],
    }
    if len(found.terms) > 1:
        for term, effects in zip(found.terms, found.effects, strict=True):
            columns[f"effect_{term}"] = effects[pairs]
    return columns


def node_columns(found: AssociationData) -> dict[str, np.ndarray]:
    """One row for every node, the surest first."""
    order = np.argsort(found.node_pvalues, kind="stable")
    return {
        "node": np.array(found.names, dtype=object)[order],
        "pvalue": found.node_pvalues[order],
        "qvalue": found.node_qvalues[order],
        "different_pairs": found.different.sum(axis=1)[order],
    }


def pair_names(names: Sequence[str]) -> list[str]:
    """A label for each pair, in the order of `numpy.triu_indices`."""
    return [f"{names[j]} -- {names[k]}" for j, k in np.transpose(np.triu_indices(len(names), 1))]
