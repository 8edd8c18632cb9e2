"""What the data show before a coupling is chosen, and the score by which couplings compete.

Every candidate is scored alike and on the host: by how far the pairs' squared correlations exceed
what chance would give a test with that many degrees of freedom.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from jfgm.inference.algebra import TINY, diagonal, outer
from jfgm.inference.pooling import Pooled
from jfgm.inference.regression.selectors import Selector
from jfgm.inference.rules import Rules
from jfgm.inference.spectra.bands import Bands, merge_bins

#: The most columns of all nodes together: the side of their covariance.
MOST_COLUMNS = 4000


class Asked(NamedTuple):
    """The settings that bear on a coupling; None where the data decide."""

    components: int | None
    hidden: int | None
    dense: bool | None
    noise: bool | None


class Survey(NamedTuple):
    """The signal, bin by bin.

    Attributes:
        fine: each bin that carries signal as a band of its own.
        cleaned: their covariances without the hidden signals.
        rows: their residual degrees of freedom.
        z: their plain correlations, as z statistics.
        inflation: how much more than independent rows these differ between neighbouring bins.
        dense: whether all other nodes are to be held fixed, unless noise explains why.
    """

    pooled: Pooled
    selector: Selector
    rules: Rules
    asked: Asked
    fine: Bands
    cleaned: Float[np.ndarray, "F p p"]
    rows: Float[np.ndarray, " F"]
    z: Float[np.ndarray, "F pairs"]
    inflation: float
    dense: bool

    @classmethod
    def of(cls, pooled: Pooled, selector: Selector, rules: Rules, asked: Asked) -> "Survey":
        (signal, floor), counts = pooled.structure.tested.split, pooled.bins.counts
        fine = merge_bins(pooled.bins, band_of_bins(pooled, range(len(signal))), floor, rules)
        hidden = pooled.factors.hidden
        cleaned = fine.covariances if hidden is None else hidden.removed_from(fine.covariances)
        rows = float(pooled.sampling.residual_freedom) * counts[list(signal)]
        z = bin_statistics(cleaned, cleaned, fine.noise, rows)
        effect = _between_bins(z, fine.information, pooled.nodes, rules)
        dense = pooled.is_dense(rules) or _is_small_and_full(pooled, rules)
        dense = dense if asked.dense is None else bool(asked.dense)
        return cls(pooled, selector, rules, asked, fine, cleaned, rows, z, effect, dense)

    @property
    def components(self) -> int:
        return len(self.pooled.structure.tested.components)

    @property
    def harmless_loss(self) -> float:
        """The chi-square that a link may lose. That leaks with a z of about loss / sqrt(rows)."""
        rows = self.pooled.independent_samples * float(self.pooled.band.rows[0])
        return self.rules.harmless_leak * rows**0.5

    @property
    def sparse(self) -> bool:
        """Whether single pairs can decide the coupling. Among many related ones, some always do."""
        return not (self.asked.dense or self.pooled.is_dense(self.rules))

    @property
    def crowded(self) -> bool:
        """Whether the neighbourhoods alone show the graph to be too full for them."""
        return self.dense and self.pooled.is_crowded(self.rules)


def band_of_bins(pooled: Pooled, labels: Any) -> tuple[int, ...]:
    """Every bin's band, from the `labels` of the bins that carry signal; -1 for the others."""
    bands = np.full(len(pooled.bins.counts), -1)
    bands[list(pooled.structure.tested.split.signal)] = labels
    return tuple(bands.tolist())


def without_hidden_signals(matrices: Float[Any, "F p p"], pooled: Pooled) -> Float[Any, "F p p"]:
    hidden = pooled.factors.hidden
    return matrices if hidden is None else hidden.projected_out_of(matrices)


def score(squares: Float[np.ndarray, " some"], freedom: int, nodes: int, rules: Rules) -> float:
    """The sum over the strongest pairs of what a Bonferroni test leaves of their chi-squares."""
    excess = squares - special.chdtri(freedom, 0.1 / (nodes * (nodes - 1)))
    return float(np.sort(excess[excess > 0])[::-1][: rules.pairs_a_node * nodes].sum())


def inflation(
    squares: Float[np.ndarray, " pairs"], freedom: float, nodes: int, rules: Rules
) -> float:
    """How far the median pair exceeds a chi-square."""
    if nodes < rules.least_for_median or freedom < 1:
        return 1.0
    return max(float(np.median(squares) / special.chdtri(freedom, 0.5)), 1.0)


def bin_statistics(
    products: Float[np.ndarray, "F p p"],
    covariances: Float[np.ndarray, "F p p"],
    noise: Float[np.ndarray, "F p p"] | None,
    rows: Float[np.ndarray, " F"],
) -> Float[np.ndarray, "F pairs"]:
    """Each bin's mean `products` as z statistics, for scores with these covariances and noise."""
    variances = diagonal(covariances) + (0 if noise is None else diagonal(noise))
    scale = (np.maximum(variances, TINY) / np.sqrt(rows)[:, None]) ** -0.5
    first, second = np.triu_indices(covariances.shape[1], 1)
    scaled = outer(scale)
    scaled *= products
    return scaled.reshape(len(scale), -1).take(first * scale.shape[1] + second, axis=1)


def _is_small_and_full(pooled: Pooled, rules: Rules) -> bool:
    """With much noise, all nodes together are too ill posed to be held fixed."""
    sizes, nodes = pooled.factors.neighbors.present.sum(axis=1), pooled.nodes
    full = sizes.mean() > rules.crowded_share * (nodes - 1)
    return bool(full and pooled.noise_share < rules.harmful_noise and pooled.can_hold_all(rules))


def _between_bins(
    z: Float[np.ndarray, "F pairs"], information: np.ndarray, nodes: int, rules: Rules
) -> float:
    steps = np.diff(z / np.sqrt(information)[:, None], axis=0)
    squares = (1 / (1 / information[1:] + 1 / information[:-1])) @ steps**2
    # Differences of neighbours have two thirds of the degrees of freedom that their number has.
    return inflation(squares * 2 / 3, (len(z) - 1) * 2 / 3, nodes, rules)
