"""The subjects' values behind each pair, for the picture that a click on the pair draws."""

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np

from jfgm.core.graph_data import printable
from jfgm.core.group_data import AssociationData
from jfgm.core.pairs import ranked_pairs
from jfgm.output.report.layers import numbers
from jfgm.plotting import edges, evidence

# All subjects at all pairs would take hundreds of megabytes. These limits keep it near one.
_MOST_VALUES, _MOST_PAIRS, _LEAST_PAIRS = 400_000, 1_000, 30
_STEPS = 2**16 - 1


def subject_values(
    found: AssociationData, levels: Sequence[str] | None = None, drawn: np.ndarray | None = None
) -> dict[str, Any]:
    """The values at the significant pairs, the leading ones, those `drawn`, and then the heaviest.

    `levels` renames the factor's.
    """
    versions = (False, True) if found.nuisance[0].size else (False,)
    room = np.clip(_MOST_VALUES // (len(found.subjects) * len(versions)), _LEAST_PAIRS, _MOST_PAIRS)
    everything = np.ones_like(found.different)
    wanted = 2.0 * found.different + (0 if drawn is None else drawn)
    wanted[tuple(ends[:_LEAST_PAIRS] for ends in ranked_pairs(everything, found.weights))] = 3
    ranked = ranked_pairs(everything, wanted, found.weights)
    pairs = {
        f"{j},{k}": [_packed(found.values(j, k, adjusted=adjusted)) for adjusted in versions]
        for j, k in np.transpose(ranked)[:room].tolist()
    }
    x = evidence.positions(found)
    return {
        "variable": printable(edges.variable_name(found)),
        "measure": "Correlation" if found.is_total else "Strength",
        "levels": [printable(level) for level in levels or found.levels],
        "ids": [printable(subject) for subject in found.subjects],
        "x": numbers(x) if found.levels else x.tolist(),
        "joined": [rows.tolist() for rows in evidence.repeated_samples(found)],
        "pairs": pairs,
        "first": [int(ends[0]) for ends in ranked],
    }


def _packed(values: np.ndarray) -> dict[str, Any]:
    """The values as 16-bit steps up from the least."""
    least, step = float(values.min()), float(np.ptp(values)) / _STEPS
    steps = np.round((values.astype(float) - least) / (step or 1)).clip(0, _STEPS).astype("<u2")
    return {"least": least, "step": step, "steps": base64.b64encode(steps.tobytes()).decode()}
