"""Choose which components are tested, and which are subtracted from them as noise."""

import numpy as np
from jaxtyping import Bool

from jfgm.core.errors import InputError
from jfgm.inference import noise
from jfgm.inference.bands import Bands, merge_bands, one_layer
from jfgm.inference.choices import Chooser
from jfgm.inference.hidden_count import choose_rank, hidden_fitter, most_hidden
from jfgm.inference.preparation import Prepared


def choose_split(prepared: Prepared, bands: Bands, choose: Chooser) -> noise.Split:
    """Choose the signal and the tail, and within the signal the components that are tested."""
    asked, nodes = choose.choices, len(prepared.nodes)
    (rotation, variances), used = prepared.components, prepared.used
    spare = len(prepared.scans) - prepared.known.regressors.shape[1]
    if asked.rotated and rotation is not None:
        above = noise.above_noise_edge(variances, used, spare * nodes, len(rotation))
    else:
        above = noise.above_flat_tail(variances, used)

    def has_edges(tail: Bool[np.ndarray, " F"]) -> bool:
        layer = merge_bands(bands, one_layer(bands, np.flatnonzero(tail)), ())
        fit = hidden_fitter(prepared.lost, layer, spare, int(layer.rows[0]), None)
        found = fit(choose_rank(fit, nodes, min(most_hidden(nodes, prepared.lost.shape[1]), 2)))
        left = found.hidden.removed_from(layer.covariances) if found.hidden else layer.covariances
        # Hidden signals in white noise come in bursts, which makes chance correlations larger.
        return noise.are_correlated(left[0], spare * layer.rows[0] / 2)

    subtract = False if asked.ranks else asked.noise
    split = noise.split_bands(bands, above, spare, has_edges, subtract)
    tested = np.flatnonzero(np.isin(bands.labels, split.signal))
    choose.evidence["components_above_noise"] = int(
        (used if above is None else above).sum() or used.sum()
    )
    if asked.components is not None and asked.components > len(tested):
        if asked.components > used.sum():
            raise InputError(
                f"components is {asked.components}, but the curves span only {used.sum()} "
                "dimensions."
            )
        tested, split = np.flatnonzero(used), split._replace(tail=())
    size = asked.components or asked.max_components
    tested = np.sort(tested[np.argsort(-variances[tested], kind="stable")[:size]])
    choose.fix(tested=tuple(tested.tolist()), noise=bool(split.tail))
    return split._replace(signal=tuple(np.unique(bands.labels[tested]).tolist()))
