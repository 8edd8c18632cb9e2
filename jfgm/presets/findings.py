"""What the default found on its way, as a graph's record and as warnings."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from jfgm.core.errors import listing
from jfgm.inference.coupling import LEAST_FOR_SPARSE
from jfgm.inference.neighborhoods import neighbor_cost
from jfgm.inference.pipeline import Analysis, PairTests
from jfgm.inference.stage import as_correlation

_FEW_SUBJECTS = 10
_NAMED = 8
_SHOWN_FUNCTIONS = 32
_QUANTILES = 200
# The median |z| is this many times a null pair's if a quarter or more of all pairs are dependent.
_NOT_SPARSE = 1.5


def choices(found: Analysis, names: Sequence[str]) -> dict[str, Any]:
    made, pooled, seen = found.tests.choices, found.pooled, found.evidence
    if pooled is None or made.tested is None or made.layers is None:
        return {"components": 0}
    basis = "pooled" if made.rotated else "given"
    basis = "cosine" if found.prepared.components.rotation is None else basis
    basis, count = made.block if made.blocks == "full" and made.block else (basis, len(made.tested))
    layers = 1 if made.blocks == "full" else max(made.layers) + 1
    freedom = count**2 if made.blocks == "full" else layers * (1 + (made.blocks == "phase"))
    assert made.dependence is not None
    return {
        "blocks": made.blocks,
        "basis": basis,
        "components": count,
        "components_above_noise": seen.get("components_above_noise", count),
        "layers": layers,
        "normal_scores": made.ranks,
        "baseline": made.baseline,
        "hidden_signals": made.hidden,
        "average_reference": made.dependence.average,
        "linear_dependences": made.dependence.treated + made.dependence.untreated,
        "dependent_nodes": _dependent_nodes(found, names),
        "noise_share": pooled.noise_share,
        "clusters": int(found.prepared.known.clusters.max()) + 1,
        "design_effect": made.design_effect,
        "all_nodes_held_fixed": made.dense,
        "neighbor_cost": neighbor_cost(freedom, len(found.prepared.nodes)),
        "mean_neighbors": float(np.sum(found.tests.neighborhoods, axis=1).mean()),
        "structure_scores": {
            key: float(value) for key, value in seen.get("structure_scores", {}).items()
        },
    }


def basis(found: Analysis, grid: np.ndarray) -> dict[str, Any]:
    """The functions that carry most variance, with mean square one."""
    rotation, variances = found.prepared.components
    tested = np.array(found.tests.choices.tested or [0])
    shown = tested[np.argsort(-variances[tested], kind="stable")][:_SHOWN_FUNCTIONS]
    length = found.prepared.length
    coordinates = np.zeros((length, len(shown)))
    for column, index in zip(coordinates.T, shown, strict=True):
        if rotation is not None and index < rotation.shape[1]:
            column[: len(rotation)] = rotation[:, index]
        else:
            column[index] = 1
    orders = np.flatnonzero(coordinates.any(axis=1))
    waves = np.cos(np.pi * np.outer(np.arange(length) + 0.5, orders) / length)
    return {
        "grid": grid[:length],
        "functions": (waves * np.sqrt(2 - (orders == 0))[None]) @ coordinates[orders],
        "explained": np.asarray(variances[shown] / variances.sum(), float),
        "label": "cosines" if rotation is None else "pooled components",
    }


def calibration(tests: PairTests) -> dict[str, np.ndarray]:
    """Quantiles of the pairs' |z| beside those that pairs without an edge would have."""
    live = np.flatnonzero(np.array(tests.choices.sources) >= 0)
    first, second = (live[part] for part in np.triu_indices(len(live), 1))
    z = np.asarray(tests.z, float)[first, second]
    if tests.choices.blocks == "full":
        z = special.ndtri_exp(special.log_ndtr(-z) - np.log(2))
    z = np.sort(np.abs(z))
    # Evenly spread over the axis, and so dense among the few large values.
    last = -special.ndtri(0.25 / max(len(z), 1))
    places = len(z) * special.erf(np.linspace(0, last, _QUANTILES) / np.sqrt(2))
    places = np.unique(places.astype(int))[: len(z)]
    return {"expected": special.ndtri(0.5 + (places + 0.5) / len(z) / 2), "observed": z[places]}


def warnings(
    found: Analysis, names: Sequence[str], quantiles: dict[str, np.ndarray] | None
) -> list[str]:
    """The limits that the data reveal. Without `quantiles`, a graph need not be sparse."""
    made, prepared = found.tests.choices, found.prepared
    notes, nodes = list(prepared.known.notes), len(prepared.nodes)
    if (clusters := prepared.known.effective_clusters) < _FEW_SUBJECTS - 0.5:
        notes.append(
            f"With only {clusters:.0f} independent subjects, only strong edges can be found. A "
            "missing edge is no evidence of independence."
        )
    notes += _dependence_notes(found, names)
    levels = np.abs(as_correlation(prepared.node_covariance[0])[np.triu_indices(len(names), 1)])
    if (
        found.evidence.get("baseline_chosen") is False
        and np.quantile(levels, 0.95) > 4 / clusters**0.5
    ):
        notes.append(
            "The curves' mean levels vary far more than the curves and are related between nodes. "
            "They were left out as offsets; Default(baseline=True) keeps them."
        )
    if found.evidence.get("noise_left"):
        notes.append(
            "The samples are too few to subtract the measurement noise within full blocks, so "
            "some edges may be indirect. Lower Default(components=), or use other blocks."
        )
    sizes = np.sum(found.tests.neighborhoods, axis=1)
    room = found.fitted.room if found.fitted else nodes
    crowded = (sizes == room) & (sizes < nodes - 1)
    if crowded.mean() > 0.25:
        notes.append(
            f"{crowded.sum()} of {len(names)} nodes reached the limit of {room} neighbours "
            f"for {len(prepared.scans)} samples and {made.blocks} blocks. Some edges may be "
            "indirect, and their p-values too small."
        )
    if quantiles is not None and nodes >= LEAST_FOR_SPARSE:
        median = special.ndtri(0.75)
        ratio = np.interp(median, quantiles["expected"], quantiles["observed"]) / median
        if ratio > _NOT_SPARSE:
            notes.append(
                f"The statistics do not look like a sparse graph's: the median pair's is "
                f"{ratio:.1f} times chance. Either most nodes are slightly related (use "
                "min_correlation or density), or covariates, confounds or clusters are missing."
            )
    return notes


def density_notes(adjacency: np.ndarray) -> list[str]:
    """Among few nodes the median pair says nothing, so the number of edges must."""
    nodes, edges = len(adjacency), adjacency.sum() // 2
    if nodes >= LEAST_FOR_SPARSE or edges <= max(2 * nodes, nodes * (nodes - 1) / 6):
        return []
    return [
        f"{edges} of the {nodes * (nodes - 1) // 2} pairs are edges. Among so few nodes, a signal "
        "that they share cannot be told from edges, and would make most of these false. If there "
        "is one, give it in confounds, or use min_correlation or density."
    ]


def _dependent_nodes(found: Analysis, names: Sequence[str]) -> list[str]:
    made = found.tests.choices
    sources = np.array(made.sources)
    copied = (sources >= 0) & (np.bincount(sources + 1)[sources + 1] > 1)
    involved = found.prepared.nodes[list(made.dependence.involved if made.dependence else ())]
    return [names[node] for node in np.union1d(np.flatnonzero(copied), involved)]


def _dependence_notes(found: Analysis, names: Sequence[str]) -> list[str]:
    made, notes = found.tests.choices, []
    copies = [
        f"{names[node]} of {names[source]}"
        for node, source in enumerate(made.sources or ())
        if source not in (node, -1)
    ]
    if copies:
        notes.append(
            f"Some nodes are multiples of others: {listing(copies, _NAMED)}. Each is joined to its "
            "original and has the same edges. Leave the copies out."
        )
    if made.dependence is None or made.reference or not made.dependence.involved:
        return notes
    named = listing(
        (names[found.prepared.nodes[node]] for node in made.dependence.involved), _NAMED
    )
    if made.dependence.average:
        notes.append(
            f"The nodes ({named}) are linearly dependent: they sum to zero, as under an average "
            "reference. The graph is that of the nodes before it; Default(reference=True) says so."
        )
    elif made.dependence.treated:
        notes.append(
            f"The nodes {named} are linearly dependent in {made.dependence.treated} way(s), "
            "as after a reference, interpolation or the removal of components. That was treated "
            "as hidden signal; edges among few dependent nodes remain doubtful."
        )
    else:
        notes.append(
            f"The nodes {named} are linearly dependent in {made.dependence.untreated} way(s). "
            "That joins them falsely and hides their other edges. Leave out that many of them."
        )
    return notes
