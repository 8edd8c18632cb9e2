"""Gather the leading scores of all samples, from which full blocks are drawn."""

import numpy as np

from jfgm.core.arrays import namespace
from jfgm.inference import full_blocks
from jfgm.inference.choices import Chooser
from jfgm.inference.components import take_components
from jfgm.inference.full_blocks import Head
from jfgm.inference.pooling import Pooled
from jfgm.inference.preparation import Prepared

_SAMPLE_BUCKET = 32
# The false dependence that noise leaves is in proportion to its share, so less is not subtracted.
_LEAST_NOISE = 0.02


def head_of(prepared: Prepared, pooled: Pooled, choose: Chooser, width: int) -> Head:
    split, (rotation, variances) = choose.choices.split, prepared.components
    assert split is not None
    places = np.flatnonzero(np.isin(pooled.bands.labels, split.signal))[
        : max(full_blocks.HEAD, width)
    ]
    there = np.arange(len(places) + -len(places) % 8) < len(places)
    places = np.resize(places, len(there))
    scores = prepared.scores.stack(take_components, places) * there[None, None]
    xp = namespace(scores)
    scores = xp.pad(scores, ((0, _SAMPLE_BUCKET - len(scores) % _SAMPLE_BUCKET), (0, 0), (0, 0)))
    spreads = xp.sqrt(variances[places] / variances.max()) * there
    # The slope of cosine k is proportional to k.
    functions = np.eye(places.max() + 1) if rotation is None else rotation
    slopes = (
        functions[:, np.minimum(places, functions.shape[1] - 1)]
        * np.arange(len(functions))[:, None]
    )
    slopes = slopes * there[None]
    roughness = xp.sum(slopes[:, :, None] * slopes[:, None], axis=0)
    roughness = roughness / (roughness.max() + 1) + len(there) * np.diag(~there)
    noise = None
    if pooled.layer.noise is not None and choose(
        "noisy_head", lambda: pooled.noise_share > _LEAST_NOISE
    ):
        noise = pooled.layer.noise[0] / (pooled.layer.weights[0] / pooled.bands.variances).sum()
    return Head(scores, spreads, roughness.astype(spreads.dtype), noise)
