"""Choose the scores and the block structure that suit the curves."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jfgm.core.errors import InputError
from jfgm.core.memory import require_memory
from jfgm.inference.components import (
    Components,
    looks_gaussian,
    own_components,
    pooled_components,
    smoothest_directions,
    standardise,
)
from jfgm.inference.regression import Blocks, Design
from jfgm.inference.structure import choose_design

# Full blocks: the most components of one node, and of all nodes (the side of the Gram matrix).
_WIDEST_BLOCK = 16
_MOST_COLUMNS = 6000
# A constant and whole pairs of waves, since a lag mixes the two of a pair.
_SMOOTH_WIDTHS = (3, 5, 9)


class Representation(NamedTuple):
    """Standardised scores of all groups, one below the other, and how they were chosen.

    Attributes:
        design: the scores and their block structure.
        explained: the share of the variance in each component.
        info: the `choices` and the pooled `basis`, as `Graph.info` holds them.
    """

    design: Design
    explained: Float[np.ndarray, " M"]
    info: dict[str, Any]


def represent(
    groups: Sequence[Float[np.ndarray, "_ p T"]],
    grid: Float[np.ndarray, " T"],
    *,
    blocks: Blocks | None,
    components: int | None,
    max_components: int,
    ranks: bool | None,
) -> Representation:
    """Project groups of subjects on a common basis; the settings left at None are chosen.

    Scalar and diagonal blocks need the pooled basis. Full blocks do not, but must be narrow.
    """
    subjects, nodes = sum(len(values) for values in groups), groups[0].shape[1]
    most = components or min(max_components, len(grid))
    per_pair = 3 * most + (2 * most**2 if blocks == "full" and components else 0) + 60
    require_memory(
        8 * nodes * (nodes * per_pair + subjects * (2 * len(grid) + 8 * most)),
        f"Testing all pairs of {nodes} nodes with {most} components",
        "Use fewer nodes, or lower max_components in jfgm.presets.Default.",
    )
    pooled = pooled_components(groups, grid, most=max(2 * max_components, components or 0))
    rank, smallest = pooled.coordinates.shape[2], min(len(values) for values in groups)
    boundaries = np.cumsum([len(values) for values in groups])[:-1]

    def by_group(scores: np.ndarray, ranks: bool) -> np.ndarray:
        parts = np.split(scores, boundaries)
        return np.concatenate([standardise(part, ranks=ranks) for part in parts])

    if components is not None:
        _check_components(components, rank, smallest if blocks == "full" else None)
    size = components or min(pooled.above_noise, max_components)
    if ranks is None:
        ranks = not looks_gaussian(by_group(pooled.coordinates[..., :size], False))
    candidates: list[tuple[str, Design]] = []
    if blocks != "full":
        widest = components or min(rank, max_components)
        scores = by_group(pooled.coordinates[..., :widest], ranks)
        kinds: list[Blocks] = [blocks] if blocks else ["diagonal", "scalar"]
        candidates += [("pooled", Design(scores[..., :size], kind)) for kind in kinds]
        if widest > size:
            # What has the spectrum of noise may yet be shared between nodes.
            candidates.append(("pooled", Design(scores, kinds[-1])))
    room = max(min(smallest // 6, _WIDEST_BLOCK, _MOST_COLUMNS // nodes), 1)
    widest = components or min(size, room)
    if blocks == "full" or (blocks is None and 1 < widest <= room):
        for basis, scores in _full_block_scores(pooled, widest, fixed=components is not None):
            candidates.append((basis, Design(by_group(scores, ranks), "full")))

    best, fits = choose_design([design for _, design in candidates])
    basis, design = candidates[best]
    labels = [f"{each.blocks}, {name}, M = {each.components}" for name, each in candidates]
    choices = {
        "blocks": design.blocks,
        "basis": basis,
        "components": design.components,
        "components_above_noise": pooled.above_noise,
        "normal_scores": ranks,
        "held_out_likelihood": dict(zip(labels, fits.likelihood.mean(1).tolist(), strict=True)),
        "held_out_explained": dict(zip(labels, fits.explained.mean(1).tolist(), strict=True)),
    }
    shown = size if design.blocks == "full" else design.components
    drawn = {
        "grid": pooled.grid,
        "functions": pooled.functions[:, :shown],
        "explained": pooled.explained[:shown],
        "label": "pooled principal components",
    }
    explained = pooled.explained[: design.components]
    return Representation(design, explained, {"choices": choices, "basis": drawn})


def _full_block_scores(
    pooled: Components, widest: int, *, fixed: bool
) -> list[tuple[str, Float[np.ndarray, "n p _"]]]:
    """Each node's own leading components, and the smoothest ones, in a few widths, narrow first.

    A flat spectrum has no leading components, and there a lag shows best in the slow waves.
    """
    size = max(pooled.above_noise, widest)
    span = pooled.coordinates[..., :size]
    own = own_components(span, widest)
    widths = {-(-widest // part) for part in ((1,) if fixed else (1, 2, 4))}
    found = [("own", own[..., :width]) for width in widths]
    smooth = span @ smoothest_directions(pooled.functions[:, :size])
    for width in (widest,) if fixed else _SMOOTH_WIDTHS:
        if width <= widest and width < size:
            found.append(("smoothest", own_components(smooth[..., :width], width)))
    return sorted(found, key=lambda each: each[1].shape[2])


def _check_components(components: int, rank: int, subjects: int | None) -> None:
    if components > rank:
        raise InputError(f"components is {components}, but the curves span only {rank} dimensions.")
    if subjects is not None and 2 * components + 3 > subjects:
        raise InputError(
            f"Full blocks of {components} components need at least {2 * components + 3} subjects "
            f"for their test, and there are {subjects}. Lower components."
        )
