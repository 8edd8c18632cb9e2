"""The argument `networks`, and the blocks of pairs that it makes."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from jfgm.atlas import Atlas, load_atlas
from jfgm.core.errors import InputError, listing
from jfgm.io.vocabulary import MISSING


class Networks(NamedTuple):
    """The networks' `names`, and each node's place among them; -1 for a node in none."""

    names: tuple[str, ...]
    places: Int[np.ndarray, " p"]

    @classmethod
    def of(cls, given: Any, nodes: Sequence[str]) -> "Networks | None":
        """From one label a node, from labels by the nodes' names, or from an atlas."""
        if given is None:
            return None
        labels = np.asarray(_in_node_order(given, nodes), dtype=object)
        if labels.shape != (len(nodes),):
            raise InputError(
                f"networks must give one label for each of the {len(nodes)} nodes, and has shape "
                f"{labels.shape}."
            )
        texts = [str(int(x) if isinstance(x, float) and x.is_integer() else x) for x in labels]
        names = tuple(text for text in dict.fromkeys(texts) if text.casefold() not in MISSING)
        if not names:
            raise InputError("networks has no label for any node.")
        return cls(names, np.array([names.index(x) if x in names else -1 for x in texts]))

    @property
    def numbers(self) -> Int[np.ndarray, "K K"]:
        """A number from 1 for each pair of networks."""
        rows, columns = np.indices((len(self.names),) * 2)
        high, low = np.maximum(rows, columns), np.minimum(rows, columns)
        return high * (high + 1) // 2 + low + 1

    def blocks(self, nodes: Int[np.ndarray, " m"]) -> Int[np.ndarray, " pairs"]:
        """The number of each pair of these nodes; 0 if one of the two lies in no network."""
        places = self.places[nodes]
        return np.pad(self.numbers, (0, 1))[np.ix_(places, places)][np.triu_indices(len(nodes), 1)]


def _in_node_order(given: Any, nodes: Sequence[str]) -> Any:
    if isinstance(given, Atlas | str) or hasattr(given, "columns") or hasattr(given, "__fspath__"):
        atlas = load_atlas(given).match(nodes)
        if atlas.networks is None:
            raise InputError(f"The atlas {atlas.name} gives no networks.")
        return atlas.networks
    if not hasattr(given, "items"):
        return given
    by_name = {str(name): label for name, label in given.items()}
    lacking = [node for node in nodes if node not in by_name]
    if lacking and not isinstance(given, Mapping) and list(given.index) == [*range(len(given))]:
        return given
    if lacking:
        raise InputError(
            f"networks has no entry for the nodes {listing(lacking)}. Give None for a node that "
            "lies in no network."
        )
    return [by_name[node] for node in nodes]
