"""An association as tables: of pairs, of nodes, of networks, and of the subjects' strengths."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jfgm.core.errors import InputError
from jfgm.core.group_data import AssociationData, of_largest_term
from jfgm.core.pairs import ranked_pairs


def pair_columns(
    names: Sequence[str], pairs: tuple[np.ndarray, ...], /, **matrices: Any
) -> dict[str, np.ndarray]:
    """A row for each of the `pairs`: its nodes, and its entry in each matrix that is there."""
    source, target = np.array(names, dtype=object)[np.array(pairs)]
    entries = {name: matrix[pairs] for name, matrix in matrices.items() if matrix is not None}
    return {"source": source, "target": target} | entries


def association_columns(found: AssociationData) -> dict[str, np.ndarray]:
    """One row for every pair, the heaviest first."""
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
        **_by_term(found.terms, found.effects),
        **total_matrices(found.total),
    )


def total_matrices(total: AssociationData | None) -> dict[str, np.ndarray]:
    if total is None:
        return {}
    tests = total.effects, total.effect_intervals, total.pvalues, total.qvalues
    return _as_total(_changes(total, *tests))


def network_columns(found: AssociationData | None) -> dict[str, np.ndarray]:
    """One row for every pair of networks, the surest of either kind first."""
    if found is None or (networks := found.networks) is None:
        raise InputError("No networks were tested. Give networks=, or to the command an --atlas.")
    matrices, least = _changes(found, *networks[3:]), networks.pvalues
    if found.total is not None and (total := found.total.networks) is not None:
        matrices |= _as_total(_changes(found, *total[3:]))
        least = np.minimum(least, total.pvalues)
    rows, columns = np.triu_indices(len(least))
    order = np.argsort(least[rows, columns], kind="stable")
    pairs = rows[order], columns[order]
    return pair_columns(networks.names, pairs, pairs=networks.pairs, **matrices)


def _changes(
    found: AssociationData,
    effects: np.ndarray,
    intervals: np.ndarray,
    pvalues: np.ndarray,
    qvalues: np.ndarray,
) -> dict[str, np.ndarray]:
    low, high = np.moveaxis(of_largest_term(intervals, effects[..., None]), -1, 0)
    return {
        "difference": of_largest_term(effects, effects),
        "low": low,
        "high": high,
        "pvalue": pvalues,
        "qvalue": qvalues,
        "different": qvalues <= found.info["choices"]["fdr"],
    } | _by_term(found.terms, effects)


def _by_term(terms: Sequence[str], effects: np.ndarray) -> dict[str, np.ndarray]:
    several = zip(terms, effects, strict=True) if len(terms) > 1 else ()
    return {f"effect_{term}": own for term, own in several}


def _as_total(columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {f"total_{name}": values for name, values in columns.items()}


def node_columns(found: AssociationData) -> dict[str, np.ndarray]:
    """One row for every node, the surest first."""
    order = np.argsort(found.node_pvalues, kind="stable")

    def tests(each: AssociationData) -> dict[str, np.ndarray]:
        return {
            "pvalue": each.node_pvalues[order],
            "qvalue": each.node_qvalues[order],
            "different_pairs": each.different.sum(axis=1)[order],
        }

    total = {} if found.total is None else _as_total(tests(found.total))
    return {"node": np.array(found.names, dtype=object)[order]} | tests(found) | total


def pair_names(names: Sequence[str]) -> list[str]:
    """A label for each pair, in the order of `numpy.triu_indices`."""
    return [f"{names[j]} -- {names[k]}" for j, k in np.transpose(np.triu_indices(len(names), 1))]
