"""Named places, and how a data set's nodes are matched to them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from jfgm.core.errors import InputError
from jfgm.io.vocabulary import tidy

# The 10-20 system's former names.
_RENAMED = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}


@dataclass(frozen=True, eq=False, repr=False)
class Atlas:
    """Regions or electrodes, with their numeric labels, names, places and networks.

    Attributes:
        name: The atlas's own name, for messages.
        labels: Each region's number.
        names: Each region's name.
        coordinates: (regions, 3): x right, y front, z up, in mm; None for a table without
            places. On a scalp they are counted from the head's centre.
        networks: Each region's network, or None.
        scalp: Whether the places are electrodes on a head.
    """

    name: str
    labels: tuple[int, ...]
    names: tuple[str, ...]
    coordinates: Float[np.ndarray, "regions 3"] | None
    networks: tuple[str, ...] | None = None
    scalp: bool = False

    def match(self, nodes: Sequence[str]) -> "Atlas":
        """The regions that ``nodes`` stand for, in the order of ``nodes``.

        Nodes are matched by name (``Precentral_L``, ``EEG Fz-Ref``) or label (``2001``, ``#2001``,
        ``Mean_2001``). Nodes that are only numbered by position are matched in order, if the
        counts agree.

        Args:
            nodes: The p node names of the data or the graph.

        Returns:
            An atlas of p regions, one a node.
        """
        known = {self._key(name): row for row, name in enumerate(self.names)}
        exact = {name: row for row, name in enumerate(self.names)}
        labels = {} if self.scalp else {label: row for row, label in enumerate(self.labels)}
        found = [exact.get(node, known.get(self._key(node))) for node in nodes]
        parts = [re.fullmatch(r"(\D*)(\d+)(?:\.0)?", node.strip()) for node in nodes]
        numbers = [int(part[2]) if part else None for part in parts]
        # The 1 of Vis_1 beside Default_1 is no label.
        stems = {part[1] for part, row in zip(parts, found, strict=True) if part and row is None}
        if len(stems) == 1 or not set(labels) & {0, 1}:
            pairs = zip(found, numbers, strict=True)
            found = [labels.get(-1 if k is None else k) if row is None else row for row, k in pairs]
        rows = [row for row in found if row is not None]
        if len(rows) == len(nodes):
            if len(set(rows)) < len(rows):
                twice = next(row for row in rows if rows.count(row) > 1)
                raise InputError(f"two nodes stand for the region {self.names[twice]}")
            return self._take(rows)
        if len(stems) == 1 and any(numbers == [*range(k, k + len(nodes))] for k in (0, 1)):
            if len(nodes) != len(self.names):
                raise InputError(
                    f"the atlas {self.name} has {len(self.names)} regions, but the data has "
                    f"{len(nodes)} nodes and no region names to match them by"
                )
            return self
        labelled = "" if self.scalp else f" or labels like {self.labels[0]}"
        raise InputError(
            f"{len(nodes) - len(rows)} of {len(nodes)} nodes are not regions of the atlas "
            f"{self.name}, such as {nodes[found.index(None)]!r}; expected names like "
            f"{self.names[0]!r}{labelled}"
        )

    def _key(self, name: str) -> str:
        key = tidy(name).casefold()
        if self.scalp:
            key = re.sub(r"^eeg[ _-]|-(ref|le|avg?|[am][12])$|\.+$", "", key)
            return _RENAMED.get(key, key)
        return key

    def _take(self, rows: list[int]) -> "Atlas":
        return replace(
            self,
            labels=tuple(self.labels[row] for row in rows),
            names=tuple(self.names[row] for row in rows),
            coordinates=None if self.coordinates is None else self.coordinates[rows],
            networks=self.networks and tuple(self.networks[row] for row in rows),
        )

    def __repr__(self) -> str:
        kind = "electrodes" if self.scalp else "regions"
        return f"Atlas({self.name!r}, {len(self.names)} {kind})"
