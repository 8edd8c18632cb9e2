"""Built-in brain atlases: region names and centroids for labelling and drawing graphs.

``aal116.csv`` lists the 116 regions of the Automated Anatomical Labeling atlas (Tzourio-Mazoyer
et al. 2002, NeuroImage 15, 273-289) in the column order of the ADHD-200 and ABIDE time series.
The centroids, in millimetres, were computed from the AAL mask of the ADHD-200 Athena release
(Bellec et al. 2017, NeuroImage 144, 275-286).
"""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources

import numpy as np
from jaxtyping import Float

from jfgm.core.errors import InputError

__all__ = ["Atlas", "load_atlas"]

_BUILT_IN = ("aal116",)


@dataclass(frozen=True, eq=False, repr=False)
class Atlas:
    """Regions with their numeric labels, names and centroids (x right, y front, z up; mm)."""

    name: str
    labels: tuple[int, ...]
    names: tuple[str, ...]
    coordinates: Float[np.ndarray, "regions 3"]

    def match(self, nodes: Sequence[str]) -> "Atlas":
        """The regions that ``nodes`` stand for, in the order of ``nodes``.

        Nodes are matched by name (``Precentral_L``) or label (``2001``, ``#2001``, ``Mean_2001``).
        Nodes that are only numbered by position are matched in order, if the counts agree.
        """
        known = {name.casefold(): row for row, name in enumerate(self.names)}
        known |= {str(label): row for row, label in enumerate(self.labels)}
        keys = [node.strip().casefold() for node in nodes]
        keys = [key if key in known else _number(key) for key in keys]
        unknown = [node for node, key in zip(nodes, keys, strict=True) if key not in known]
        if not unknown:
            rows = [known[key] for key in keys]
            if len(set(rows)) < len(rows):
                twice = next(row for row in rows if rows.count(row) > 1)
                raise InputError(f"two nodes stand for the region {self.names[twice]}")
        elif keys in ([str(first + i) for i in range(len(keys))] for first in (0, 1)):
            if len(keys) != len(self.names):
                raise InputError(
                    f"the atlas {self.name} has {len(self.names)} regions, but the data has "
                    f"{len(keys)} nodes and no region names to match them by"
                )
            return self
        else:
            raise InputError(
                f"{len(unknown)} of {len(keys)} nodes are not regions of the atlas {self.name}, "
                f"such as {unknown[0]!r}; expected names like {self.names[0]!r} or labels like "
                f"{self.labels[0]}"
            )
        return Atlas(
            self.name,
            tuple(self.labels[row] for row in rows),
            tuple(self.names[row] for row in rows),
            self.coordinates[rows],
        )

    def __repr__(self) -> str:
        return f"Atlas({self.name!r}, {len(self.names)} regions)"


def _number(node: str) -> str:
    """The number in a name such as ``mean_2001``, or the name itself if it ends in none."""
    numbered = re.fullmatch(r"\D*(\d+)(?:\.0)?", node)
    return str(int(numbered[1])) if numbered else node


def load_atlas(name: str) -> Atlas:
    """A built-in atlas by its name: ``"aal116"``."""
    if name not in _BUILT_IN:
        raise InputError(f"unknown atlas {name!r}; built in: {', '.join(_BUILT_IN)}")
    table = resources.files(__name__).joinpath(f"{name}.csv").read_text(encoding="utf-8")
    rows = list(csv.DictReader(table.splitlines()))
    return Atlas(
        name,
        tuple(int(row["label"]) for row in rows),
        tuple(row["name"] for row in rows),
        np.array([[float(row[axis]) for axis in "xyz"] for row in rows]),
    )
