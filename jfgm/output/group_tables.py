"""An association as tables: of pairs, of nodes, and of the subjects' strengths."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jfgm.core.group_data import AssociationData
from jfgm.core.pairs import ranked_pairs


def pair_columns(
    names: Sequence[str], pairs: tuple[np.ndarray, ...], **matrices: Any
) -> dict[str, np.ndarray]:
    """A row for each of the `pairs`: its nodes, and its entry in each matrix that is there."""
    source, target = np.array(names, dtype=object)[np.array(pairs)]
    entries = {name: matrix[pairs] for name, matrix in matrices.items() if matrix is not None}
    return {"source": source, "target": target} | entries


def association_columns(found: AssociationData) -> dict[str, np.ndarray]:
    """One row for every pair, the heaviest first."""
    by_term = zip(found.terms, found.effects, strict=True) if len(found.terms) > 1 else ()
    return pair_columns(
        found.names,
        ranked_pairs(np.ones_like(found.different), found.weights),
        difference=found.difference,
        low=found.intervals[..., 0],
        high=found.intervals[..., 1],
        signed=found.signed,
        weight=found.weights,
        pvalue=found.pvalues,
        qvalue=found.qvalues,
        different=found.different,
        **{f"effect_{term}": effects for term, effects in by_term},
    )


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
