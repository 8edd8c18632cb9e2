"""The coupling by time: a neighbour's curve is multiplied by smooth windows."""

import dataclasses
from functools import partial

import numpy as np
from jaxtyping import Array, Float

from jfgm.core.errors import InputError
from jfgm.core.machine.compiling import bucket
from jfgm.inference.algebra import as_correlation
from jfgm.inference.couplings.base import Coupling
from jfgm.inference.couplings.operator_fit import choose_operator_fit, most_operators
from jfgm.inference.couplings.operators.matrices import Kinds
from jfgm.inference.couplings.protocols import Proposal
from jfgm.inference.couplings.survey import (
    Survey,
    inflation,
    score,
    without_hidden_signals,
)
from jfgm.inference.data.products import node_products
from jfgm.inference.scores.basis import in_windows


@dataclasses.dataclass(frozen=True)
class ByTime(Coupling):
    """The operators multiply by B-splines."""

    def _suits(self, survey: Survey) -> bool:
        return min(_most_windows(survey), most_operators(survey)) > 1

    def _propose(self, survey: Survey, asked: bool) -> Proposal:
        pooled, rules, nodes = survey.pooled, survey.rules, survey.pooled.nodes
        if (most := _most_windows(survey)) < 2:
            raise InputError(
                f"blocks='time' needs curves of 3 components or more, and these have "
                f"{survey.components}. Use blocks='full'."
            )
        covariances = _in_stretches(survey, 2 ** (most.bit_length() - 1))
        pairs = np.triu_indices(nodes, 1)
        rows = float(pooled.sampling.residual_freedom * pooled.band.rows[0])
        information, found = survey.fine.information, []
        constant = (np.sqrt(information / information.sum()) @ survey.z) ** 2 / survey.inflation
        counts, varying = [2**power for power in range(most.bit_length())], []
        for count in counts:
            own = as_correlation(covariances.reshape(count, -1, nodes, nodes).sum(axis=1))
            varying.append(rows * own[:, *pairs].var(axis=0))
        # Chance is judged by the finest splits, since in a small graph the median pair may vary.
        finest = inflation(varying[-1] - varying[-2], counts[-2], nodes, rules)
        for count, own in zip(counts[1:], varying[1:], strict=True):
            effect = min(inflation(own, count - 1, nodes, rules), finest)
            squares = constant + own / max(effect, pooled.structure.design_effect)
            found.append((score(squares, count, nodes, rules), count, squares))
        best, count, squares = max(found, key=lambda each: each[0])
        # What the windows cannot follow leaks into other pairs, and a sharp step shows best in
        # few stretches. So the fit takes all the windows that it can afford.
        kinds = Kinds(windows=most)
        fit = partial(choose_operator_fit, kinds, survey)
        margin = None if survey.crowded else rules.time_margin
        return Proposal("time", fit, best, squares, count, kinds, margin, rules.further_cost)


def _most_windows(survey: Survey) -> int:
    affordable = max(most_operators(survey), 2)
    return min(2 * survey.components // 3, survey.rules.most_windows, affordable)


def _in_stretches(survey: Survey, count: int) -> Float[np.ndarray, "count p p"]:
    """The whitened curves' products in equal stretches of time, without the hidden signals."""
    pooled, (rotation, _) = survey.pooled, survey.pooled.scores.basis
    weights = np.append(pooled.band.weights[0] / np.maximum(pooled.bins.counts, 1), 0)
    weights = np.sqrt(weights[pooled.bins.labels]).astype(pooled.scores.batches.dtype)
    if rotation is None:  # slow cosines need few time points
        weights = weights[: bucket(max(pooled.structure.tested.components) + 1)]
    products = node_products(pooled.scores.batches, _stretches, weights, rotation, count)
    return without_hidden_signals(products / pooled.sampling.samples, pooled)


def _stretches(
    scores: Float[Array, "b p T"], weights: Float[Array, " M"], rotation: Array | None, count: int
) -> tuple[Float[Array, "count rows p"]]:
    curves = in_windows(scores[:, :, : len(weights)] * weights[None, None], rotation, count)
    # Time stays the last axis, so that whole stretches are copied; the product transposes freely.
    curves = curves.reshape(*scores.shape[:2], count, -1).transpose(2, 1, 0, 3)
    return (curves.reshape(count, scores.shape[1], -1).mT,)
