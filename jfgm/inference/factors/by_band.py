"""Hidden signals where the nodes depend on each other differently in each frequency band.

Bands that differ are no sparse graph once they are pooled, which bends the loadings and can pass
for a signal. So the signals are fitted again in each band that has the rows for it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jfgm.core.arrays import namespace
from jfgm.inference.factors.counting import Fitter, usual_iterations
from jfgm.inference.factors.hidden import Hidden
from jfgm.inference.rules import Rules
from jfgm.inference.spectra.bands import Bands


class BandFactors(NamedTuple):
    """The bands that get loadings of their own, how many signals, and in how many iterations."""

    bands: tuple[int, ...]
    rank: int
    iterations: int


def choose_band_factors(
    bands: Bands, samples: float, rank: int, rules: Rules
) -> BandFactors | None:
    """None if the pooled loadings must do."""
    nodes, rows = bands.covariances.shape[1], bands.rows * samples
    large = tuple(np.flatnonzero(rows >= rules.band_rows_a_node * nodes).tolist())
    if not rank or len(rows) == 1 or not large:
        return None
    return BandFactors(large, rank, usual_iterations(float(bands.rows.max()) * samples, rules) + 6)


def hidden_in_bands(
    fitter: Callable[[Bands], Fitter],
    bands: Bands,
    factors: BandFactors,
    rank: int,
    pooled: Hidden | None,
) -> Hidden | None:
    """The signals in each band; the smaller bands keep the `pooled` ones."""
    found = [
        fitter(_real(bands, each))(min(factors.rank, rank), factors.iterations).hidden
        if each in factors.bands
        else pooled
        for each in range(len(bands.rows))
    ]
    if None in found:
        return None
    return Hidden(*(namespace(parts).stack(parts) for parts in zip(*found, strict=True)))


def _real(bands: Bands, index: int) -> Bands:
    own = slice(index, index + 1)
    noise = None if bands.noise is None else bands.noise[own].real
    return bands._replace(
        covariances=bands.covariances[own].real, noise=noise, rows=bands.rows[own]
    )
