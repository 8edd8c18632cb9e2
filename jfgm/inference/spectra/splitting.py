"""Choose which components are tested, and which are subtracted from them as noise."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from jfgm.core.errors import InputError
from jfgm.inference.rules import Rules
from jfgm.inference.scores.floor import above_flat_floor, above_noise_edge
from jfgm.inference.scores.projecting import StandardScores
from jfgm.inference.spectra.bands import Bins
from jfgm.inference.spectra.noise import Split, split_bins


class Tested(NamedTuple):
    """The `components` that are tested, the `split` of their bins, and how many stand out."""

    components: tuple[int, ...]
    split: Split
    above_noise: int


def choose_split(
    scores: StandardScores,
    bins: Bins,
    has_edges: Callable[[Bool[np.ndarray, " F"]], bool],
    subtract: bool | None,
    rules: Rules,
) -> tuple[Split, int]:
    """The signal and the flat floor that the spectrum shows, and how many components stand out.

    `has_edges` says whether some bins' correlations are more than hidden signals.
    """
    (rotation, variances), measured = scores.basis, scores.measured
    freedom = scores.nuisance.residual_freedom
    if scores.structure.rotated and rotation is not None:
        curves = freedom * len(scores.nodes)
        above = above_noise_edge(variances, measured, curves, len(rotation), rules)
    else:
        above = above_flat_floor(variances, measured, rules)
    split = split_bins(bins, above, freedom, has_edges, subtract, rules)
    return split, int((measured if above is None else above).sum() or measured.sum())


def choose_tested(
    scores: StandardScores,
    bins: Bins,
    split: Split,
    above_noise: int,
    components: int | None,
    max_components: int | None,
) -> Tested:
    """Within the signal, choose the components of most variance."""
    variances, measured = scores.basis.variances, scores.measured
    tested = np.flatnonzero(np.isin(bins.labels, split.signal))
    if components is not None and components > len(tested):
        if components > measured.sum():
            raise InputError(
                f"components is {components}, but the curves span only {measured.sum()} dimensions."
            )
        tested, split = np.flatnonzero(measured), split._replace(floor=())
    order = np.argsort(-variances[tested], kind="stable")
    tested = np.sort(tested[order[: components or max_components]])
    return Tested(
        tuple(tested.tolist()),
        split._replace(signal=tuple(np.unique(bins.labels[tested]).tolist())),
        above_noise,
    )
