"""The data of a group study's results: all that the plots and the outputs know of them."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from jfgm.core.checks import node_position
from jfgm.core.errors import InputError
from jfgm.core.graph_data import GraphData


class NetworkTests(NamedTuple):
    """The test of each pair of K networks, a network with itself included.

    Attributes:
        names: The networks.
        places: Each node's place among them; -1 if it lies in none.
        pairs: How many pairs of nodes were tested.
        effects: The change in those pairs' mean, for each term.
        effect_intervals: Its 95% confidence interval.
        pvalues: The p-value of a change in that mean, or in any of the pairs.
        qvalues: The same, adjusted for the number of pairs of networks.
    """

    names: tuple[str, ...]
    places: Int[np.ndarray, " p"]
    pairs: Int[np.ndarray, "K K"]
    effects: Float[np.ndarray, "k K K"]
    effect_intervals: Float[np.ndarray, "k K K 2"]
    pvalues: Float[np.ndarray, "K K"]
    qvalues: Float[np.ndarray, "K K"]


def of_largest_term(
    values: Float[np.ndarray, "k *shape"], effects: Float[np.ndarray, "k *#shape"]
) -> Float[np.ndarray, "*shape"]:
    return np.take_along_axis(values, np.abs(effects).argmax(axis=0)[None], axis=0)[0]


@dataclass(frozen=True, eq=False, repr=False)
class AssociationData:
    """The fields of `jfgm.analysis.association.Association`, which describes them."""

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
    # The defaults serve results that were stored without these fields.
    total: Self | None = None
    is_total: bool = False
    hidden_pvalue: float | None = None
    hidden_effects: Float[np.ndarray, " k"] | None = None
    networks: NetworkTests | None = None

    @property
    def difference(self) -> Float[np.ndarray, "p p"]:
        """Each pair's effect; with several terms, the largest."""
        return of_largest_term(self.effects, self.effects)

    @property
    def intervals(self) -> Float[np.ndarray, "p p 2"]:
        """The 95% confidence interval of `difference`."""
        return of_largest_term(self.effect_intervals, self.effects[..., None])

    def values(
        self, source: int | str, target: int | str, *, adjusted: bool = False
    ) -> Float[np.ndarray, " n"]:
        """Each sample's strength of one pair.

        Args:
            source: One node, by its name or position.
            target: The other.
            adjusted: Whether what the covariates explain is taken out.

        Returns:
            One number a sample.
        """
        low, high = sorted(node_position(end, self.names) for end in (source, target))
        if low == high:
            raise InputError(f"A pair needs two nodes, but both are {self.names[low]!r}.")
        pair = low * (2 * len(self.names) - low - 3) // 2 + high - 1
        covariates, slopes = self.nuisance
        return self.strengths[:, pair] - (covariates @ slopes[:, pair] if adjusted else 0)


def by_kind(found: AssociationData) -> dict[str, AssociationData]:
    """Its "direct" and its "total" changes, as far as it has them."""
    if found.is_total:
        return {"total": found}
    return {"direct": found} | ({} if found.total is None else {"total": found.total})


@dataclass(frozen=True, eq=False, repr=False)
class ComparisonData:
    """The fields of `jfgm.analysis.comparison.Comparison`, which describes them."""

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
    def total(self) -> AssociationData | None:
        """The differences in plain correlations, as `association.total` holds them."""
        return self.association and self.association.total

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
