"""What the pictures of a graph share: its edges' signs and colours, and its nodes' networks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from jfgm.atlas import Atlas, load_atlas
from jfgm.core.errors import InputError
from jfgm.core.graph_data import GraphData
from jfgm.core.group_data import AssociationData, ComparisonData
from jfgm.plotting import style

Drawable = GraphData | AssociationData | ComparisonData | ArrayLike


def as_graph(result: Drawable) -> GraphData:
    """A graph as it is. Of a group study, the pairs that change, with the changes as effects."""
    if isinstance(result, GraphData):
        return result
    if not isinstance(result, AssociationData | ComparisonData):
        return GraphData(result)
    whole = result.association if isinstance(result, ComparisonData) else result
    info: dict[str, Any] = {
        "changes": _directions(result),
        "is_total": isinstance(result, AssociationData) and result.is_total,
        "partial_correlations": result.difference,
        "choices": result.info.get("choices", {}),
        "qvalues": result.info.get("qvalues") if whole is None else whole.qvalues,
    }
    if whole is not None:
        info |= {"intervals": whole.intervals, "signed": whole.signed}
    return GraphData(result.different, result.weights, result.pvalues, result.names, info)


def total_graph(found: AssociationData | ComparisonData) -> GraphData | None:
    """The total changes, with their directions named as the direct ones' are."""
    if found.total is None:
        return None
    graph = as_graph(found.total)
    graph.info["changes"] = _directions(found)
    return graph


def _directions(found: AssociationData | ComparisonData) -> tuple[str, str]:
    """What a positive change means, and what a negative one does."""
    if isinstance(found, ComparisonData):
        first, second = group_labels(found)
        return f"Higher in {first}", f"Higher in {second}"
    name = variable_name(found)
    if found.info.get("interaction"):
        return f"Positive {name}", f"Negative {name}"
    if len(found.levels) == 2:
        return f"Higher at {name} {found.levels[1]}", f"Higher at {name} {found.levels[0]}"
    if found.levels:
        return f"Above {name} {found.levels[0]}", f"Below {name} {found.levels[0]}"
    return f"Rises with {name}", f"Falls with {name}"


def group_labels(found: ComparisonData) -> tuple[str, str]:
    first, second = (graph.info.get("origin", {}) for graph in (found.first, found.second))
    return first.get("group", "first"), second.get("group", "second")


def variable_name(found: AssociationData) -> str:
    return str(found.info.get("variable") or "variable")


def effect_name(graph: GraphData) -> str:
    if graph.info.get("is_total"):
        return "Change in correlation"
    return "Change in partial correlation" if graph.info.get("changes") else "Partial correlation"


def sign_colors(graph: GraphData) -> dict[str, str]:
    """A label and a colour for each value of `sign_kinds`."""
    up, down = graph.info.get("changes", ("Positive", "Negative"))
    return {up: style.ORANGE, down: style.BLUE, "No one sign": style.SLATE}


def sign_kinds(graph: GraphData) -> Int[np.ndarray, "p p"] | None:
    """0 for a positive effect, 1 for a negative one, 2 for no sign; None if no pair has a sign."""
    effects, signed = graph.correlations, graph.signed
    if effects is None or signed is None or not signed[np.triu_indices(graph.n_nodes, 1)].any():
        return None
    return np.where(signed, effects < 0, 2)


def finite(weights: Float[np.ndarray, "p p"]) -> Float[np.ndarray, "p p"]:
    """Weights that can be scaled; an infinite one counts as the heaviest of the rest."""
    largest = weights[np.isfinite(weights)].max(initial=0)
    return np.nan_to_num(weights, nan=0, posinf=largest, neginf=0)


def by_network(networks: Sequence[str], nodes: int) -> tuple[dict[str, str], Int[np.ndarray, " p"]]:
    """Each network's colour, in the order of first mention, and each node's place in that order."""
    labels = [str(label) for label in networks]
    if len(labels) != nodes:
        raise InputError(f"networks must give one label a node: {len(labels)} for {nodes} nodes")
    places = {label: place for place, label in enumerate(dict.fromkeys(labels))}
    colors = {label: style.NETWORKS[at % len(style.NETWORKS)] for label, at in places.items()}
    return colors, np.array([places[label] for label in labels])


def matched_atlas(source: Any, names: Sequence[str]) -> Atlas:
    return (source if isinstance(source, Atlas) else load_atlas(source)).match(names)
