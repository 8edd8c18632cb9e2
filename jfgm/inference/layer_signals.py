"""Hidden signals where the nodes depend on each other differently in each layer."""

from collections.abc import Callable

import numpy as np

from jfgm.core.arrays import namespace
from jfgm.inference.bands import Layers
from jfgm.inference.choices import Chooser
from jfgm.inference.hidden import Hidden, SparseFit
from jfgm.inference.hidden_count import choose_rank, hidden_fitter, usual_turns
from jfgm.inference.pooling import Pooled
from jfgm.inference.preparation import Prepared

# A layer with fewer rows than this cannot see the bias of the pooled loadings.
_ROWS_A_NODE = 50


def hidden_in_layers(
    prepared: Prepared, pooled: Pooled, layers: Layers, choose: Chooser
) -> Hidden | None:
    """Fit the signals again in each layer that has the rows for it.

    Layers that differ are no sparse graph once they are pooled, which bends the loadings and can
    pass for a signal.
    """
    nodes, known = prepared.lost.shape
    samples, count = float(pooled.sampling.spare) / pooled.effect, len(layers.rows)
    large = choose(
        "large_layers",
        lambda: tuple(np.flatnonzero(layers.rows * samples >= _ROWS_A_NODE * nodes).tolist()),
    )
    if pooled.hidden is None or not choose.choices.hidden or count == 1 or not large:
        return pooled.hidden

    def fitter(index: int) -> Callable[..., SparseFit]:
        own = slice(index, index + 1)
        noisy = None if layers.noise is None else layers.noise[own].real
        layer = layers._replace(
            covariances=layers.covariances[own].real, noise=noisy, rows=layers.rows[own]
        )
        return hidden_fitter(prepared.lost, layer, samples, len(choose.choices.tested or ()), None)

    fits, rank = {index: fitter(index) for index in large}, choose.choices.hidden
    if len(large) == count and choose.evidence.get("hidden_chosen"):
        rank = max(choose_rank(fit, nodes, rank) for fit in fits.values())
        choose.fix(hidden=rank)
    if not rank + known:
        return None
    turns = choose("layer_turns", lambda: usual_turns(float(layers.rows.max()) * samples) + 6)
    found = [
        fits[index](rank, turns).hidden if index in fits else pooled.hidden
        for index in range(count)
    ]
    xp = namespace(layers.covariances)
    return Hidden(*(xp.stack(parts) for parts in zip(*found, strict=True)))
