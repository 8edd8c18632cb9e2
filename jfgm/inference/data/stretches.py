"""Samples that were cut from one recording, joined into stretches that are nearly independent.

Windows share points where they overlap, and a slow signal reaches from one into the next. Both
show as an autocorrelation rho_k between the nodes' products in windows that lie k apart. Clusters
of L consecutive windows hold all of that dependence but the share

    2 sum_k min(k / L, 1) rho_k / (1 + 2 sum_k rho_k),

as do the blocks of a batch-means estimate.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jfgm.core.spacing import evenly
from jfgm.inference.rules import Rules

# The autocorrelation is pooled over the pairs of this many nodes at most.
_NODES = 48


class Stretches(NamedTuple):
    """How the samples of recordings depend on each other.

    Attributes:
        codes: Each sample's stretch, numbered in the order of time.
        order: The samples in the order of time.
        correlations: rho_1, rho_2, ..., for each kind of product that shows any.
        notes: What to warn of.
    """

    codes: Int[np.ndarray, " n"]
    order: Int[np.ndarray, " n"]
    correlations: Sequence[Float[np.ndarray, " lags"]]
    notes: tuple[str, ...] = ()

    def to_test(self, terms: Float[np.ndarray, "n k"], rules: Rules) -> Int[np.ndarray, " n"]:
        """The clusters for a test of centred `terms`: single samples, if the terms are well mixed.

        A term with autocorrelation a_k has 1 + 2 sum_k rho_k a_k times the variance that
        independent samples give it. Where neither that sum nor its parts differ from those of a
        random order, the test holds as a randomisation test does, and keeps its degrees of freedom.
        """
        terms = terms[self.order]
        for rho in self.correlations:
            parts = np.array([r * np.sum(terms[k:] * terms[:-k], 0) for k, r in enumerate(rho, 1)])
            # Alternation lowers the sum, but raises it for the details of overlapping windows.
            size = np.maximum(parts.sum(axis=0), np.linalg.norm(parts, axis=0))
            chance = np.sum(terms**2, axis=0) * np.sqrt(rho @ rho / len(terms))
            if (size > rules.mixed_z * chance).any():
                return self.codes
        return np.argsort(self.order)


def find_stretches(
    scans: Iterable[Float[np.ndarray, "p _"]], onsets: Sequence[tuple[str, float]], rules: Rules
) -> Stretches | None:
    """None if the samples show no dependence on those before them."""
    names, times = zip(*onsets, strict=True)
    recordings = np.unique(names, return_inverse=True)[1]
    order = np.lexsort((times, recordings))
    recordings, count = recordings[order], len(order)
    kinds = [_centred(each[order], recordings) for each in _products(scans, rules)]
    found = [rho for each in kinds if len(rho := _autocorrelation(each, recordings, rules))]
    if not found:
        return None
    lengths = np.arange(1, max(count // rules.least_stretches, 1) + 1)
    missed = np.max([_missed(each, lengths) for each in found], axis=0)
    length = lengths[np.argmax(np.r_[missed[:-1] <= rules.missed_dependence, True])]
    sizes, codes = np.bincount(recordings), np.empty(count, int)
    parts = np.maximum(sizes // length, 1)
    places = np.arange(count) - (np.cumsum(sizes) - sizes)[recordings]
    codes[order] = (np.cumsum(parts) - parts)[recordings] + places * parts[recordings] // sizes[
        recordings
    ]
    if missed[length - 1] <= rules.harmful_dependence:
        return Stretches(codes, order, found)
    note = (
        f"The recording is short for its memory: samples that lie {max(map(len, found))} apart are "
        f"still dependent, among {count}. So the p-values may be too small. Use longer recordings "
        "or less overlap, or filter slow drifts out."
    )
    return Stretches(codes, order, found, (note,))


def _products(scans: Iterable[np.ndarray], rules: Rules) -> list[Float[np.ndarray, "n pairs"]]:
    """Each sample's products of nodes: as they are, and with slow and fast changes more alike."""
    levels: list[np.ndarray] = []
    waves: list[np.ndarray] = []
    changes: list[np.ndarray] = []
    for scan in scans:
        scan = np.asarray(scan[evenly(np.arange(len(scan)), _NODES)], float)
        seen = ~np.isnan(scan)
        levels.append(np.where(seen, scan, 0).sum(axis=1) / np.maximum(seen.sum(axis=1), 1))
        scan = scan - levels[-1][:, None]
        for own, values in ((waves, scan), (changes, np.diff(scan))):
            own.append(np.nan_to_num(values) @ np.nan_to_num(values).T / values.shape[1])
    level: Any = levels - np.mean(levels, axis=0, keepdims=True)
    of_levels, plain = level[:, :, None] * level[:, None], np.array(waves)
    # An offset that dwarfs the curves is left out of the fit too.
    kept = _powers(of_levels).mean(axis=0) < rules.baseline_ratio * _powers(plain).mean(axis=0)
    kinds = plain + of_levels * (kept.mean() > 0.5), np.array(changes)
    rows, columns = np.triu_indices(level.shape[1], 1)
    sizes = (np.sqrt(_powers(each)) + np.finfo(float).tiny ** 0.25 for each in kinds)
    return [
        each[:, rows, columns] / size[:, rows] / size[:, columns]
        for each, size in zip(kinds, sizes, strict=True)
    ]


def _powers(products: Float[np.ndarray, "n p p"]) -> Float[np.ndarray, "n p"]:
    return np.diagonal(products, axis1=1, axis2=2)


def _centred(
    values: Float[np.ndarray, "n pairs"], recordings: Int[np.ndarray, " n"]
) -> Float[np.ndarray, "n pairs"]:
    parts = np.split(values, np.flatnonzero(np.diff(recordings)) + 1)
    return np.concatenate([own - own.mean(axis=0, keepdims=True) for own in parts])


def _autocorrelation(
    values: Float[np.ndarray, "n pairs"], recordings: Int[np.ndarray, " n"], rules: Rules
) -> Float[np.ndarray, " lags"]:
    """From lag 1, for as long as it is positive (Geyer 1992); empty if chance explains it."""
    found: list[float] = []
    for lag in range(1, len(values) // 2):
        same: Bool[np.ndarray, " m"] = recordings[lag:] == recordings[:-lag]
        products = np.einsum("ij,ij->i", values[lag:], values[:-lag]) * same
        doubt = rules.serial_z * products.std() * len(products) ** 0.5 if lag == 1 else 0
        if products.sum() <= doubt:
            break
        found.append(products.sum() / np.vdot(values, values))
    return np.array(found)


def _missed(
    correlations: Float[np.ndarray, " lags"], lengths: Int[np.ndarray, " m"]
) -> Float[np.ndarray, " m"]:
    across = np.minimum(np.arange(1, len(correlations) + 1)[None] / lengths[:, None], 1)
    return 2 * across @ correlations / (1 + 2 * correlations.sum())
