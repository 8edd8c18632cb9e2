"""The data of a group study's results: all that the plots and the outputs know of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jfgm.core.checks import node_position
from jfgm.core.errors import InputError
from jfgm.core.graph_data import GraphData


@dataclass(frozen=True, eq=False, repr=False)
class AssociationData:
    """How the dependence of each pair of nodes changes with a variable.

    A term is the slope on a number, or one level of a factor less the reference level.

    Attributes:
        names: One name a node.
        subjects: One id a sample.
        clusters: One label a sample, or None if the samples are independent.
        variable: Each sample's number, or its level as text.
        levels: A factor's levels, the reference first. Empty for a number.
        terms: One name a term.
        different: The pairs whose dependence changes significantly.
        pvalues: Each pair's p-value, before multiplicity control.
        qvalues: The least false discovery rate at which each pair is `different`.
        weights: A ranking of all pairs by the evidence that they change.
        effects: The change in each partial correlation, for each term.
        effect_intervals: Their 95% confidence intervals.
        signed: False where the evidence is of a change with no one sign, such as a new lag.
        node_pvalues: For each node, the p-value of a change in any of its pairs.
        node_qvalues: The same, adjusted for the number of nodes.
        graph_pvalue: The p-value of a change anywhere in the graph.
        strengths: Each sample's own strength of each pair, in the order of `numpy.triu_indices`.
        nuisance: The covariates, centred, and their slopes on each pair's strength.
        info: The settings, choices and warnings.
    """

    names: tuple[str, ...]
    subjects: tuple[str, ...]
    clusters: tuple[Any, ...] | None
    variable: np.ndarray
    levels: tuple[str, ...]
    terms: tuple[str, ...]
    different: Bool[np.ndarray, "p p"]
    pvalues: Float[np.ndarray, "p p"]
    qvalues: Float[np.ndarray, "p p"]
    weights: Float[np.ndarray, "p p"]
    effects: Float[np.ndarray, "k p p"]
    effect_intervals: Float[np.ndarray, "k p p 2"]
    signed: Bool[np.ndarray, "p p"]
    node_pvalues: Float[np.ndarray, " p"]
    node_qvalues: Float[np.ndarray, " p"]
    graph_pvalue: float
    strengths: Float[np.ndarray, "n pairs"]
    nuisance: tuple[Float[np.ndarray, "n c"], Float[np.ndarray, "c pairs"]]
    info: dict[str, Any]

    @property
    def difference(self) -> Float[np.ndarray, "p p"]:
        """Each pair's effect; with several terms, the largest."""
        return np.take_along_axis(self.effects, self._largest_term, axis=0)[0]

    @property
    def intervals(self) -> Float[np.ndarray, "p p 2"]:
        """The 95% confidence interval of `difference`."""
        return np.take_along_axis(self.effect_intervals, self._largest_term[..., None], axis=0)[0]

    @property
    def _largest_term(self) -> np.ndarray:
        return np.abs(self.effects).argmax(axis=0)[None]

    def values(
        self, source: int | str, target: int | str, *, adjusted: bool = False
    ) -> Float[np.ndarray, " n"]:
        """Each sample's strength of one pair, given by its nodes' names or positions.

        If `adjusted`, what the covariates explain is taken out.
        """
        low, high = sorted(node_position(end, self.names) for end in (source, target))
        if low == high:
            raise InputError(f"A pair needs two nodes, but both are {self.names[low]!r}.")
        pair = low * (2 * len(self.names) - low - 3) // 2 + high - 1
        covariates, slopes = self.nuisance
        return self.strengths[:, pair] - (covariates @ slopes[:, pair] if adjusted else 0)


@dataclass(frozen=True, eq=False, repr=False)
class ComparisonData:
    """Two groups' graphs on a common basis, and a test of each pair's difference.

    An edge of one graph alone may just have missed the threshold in the other: only `different`
    is evidence of a difference.

    Attributes:
        first: The graph of the first group.
        second: The graph of the second group.
        different: The pairs whose dependence differs significantly.
        difference: The partial correlation in the first group, less that in the second.
        pvalues: Each pair's p-value, before multiplicity control.
        info: The settings, choices and warnings, and the adjusted p-values (`qvalues`).
        association: The whole analysis, with intervals, the subjects' strengths, and the tests of
            each node and of the graph.
    """

    first: GraphData
    second: GraphData
    different: Bool[np.ndarray, "p p"]
    difference: Float[np.ndarray, "p p"]
    pvalues: Float[np.ndarray, "p p"]
    info: dict[str, Any]
    association: AssociationData | None = None

    @property
    def weights(self) -> Float[np.ndarray, "p p"]:
        """A ranking of all pairs by the evidence that they differ."""
        if self.association is None:
            return -np.log(np.maximum(self.pvalues, np.finfo(self.pvalues.dtype).tiny))
        return self.association.weights

    @property
    def names(self) -> tuple[str, ...]:
        """One name a node."""
        return self.first.names

    @property
    def shared(self) -> Bool[np.ndarray, "p p"]:
        """The edges of both graphs."""
        return self.first.adjacency & self.second.adjacency

    @property
    def only_first(self) -> Bool[np.ndarray, "p p"]:
        """The edges of the first graph alone."""
        return self.first.adjacency & ~self.second.adjacency

    @property
    def only_second(self) -> Bool[np.ndarray, "p p"]:
        """The edges of the second graph alone."""
        return self.second.adjacency & ~self.first.adjacency
