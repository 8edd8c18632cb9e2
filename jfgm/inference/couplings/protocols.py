"""What the pipeline asks of a coupling: a proposal, then a regression, then its fit."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from jaxtyping import Bool, Float

from jfgm.inference.edges.tests import Tests
from jfgm.inference.pooling import Pooled
from jfgm.inference.regression.selectors import Selector
from jfgm.inference.rules import Rules


class Regression(Protocol):
    """A coupling with all its discrete choices made. Hashable."""

    @property
    def blocks(self) -> Any:
        """The coupling, as `Default(blocks=)` takes it."""

    @property
    def dense(self) -> bool:
        """Whether all other nodes are held fixed, and not the neighbours alone."""

    def fit(self, pooled: Pooled, selector: Selector, rules: Rules) -> "NodeFit":
        """Regress every node on its neighbours. Makes no choice, and so can be traced."""


class NodeFit(Protocol):
    """Every node's regression."""

    @property
    def structure(self) -> Regression: ...

    @property
    def held(self) -> Bool[Any, "p p"]:
        """Row j marks the nodes held fixed for node j."""

    @property
    def room(self) -> int:
        """How many neighbours each node could have had."""

    @property
    def numbers(self) -> int:
        """The number of coefficients through which a neighbour enters."""

    def tests(self, pooled: Pooled, least: Float[Any, ""], rules: Rules) -> Tests:
        """Test whether each pair's dependence exceeds `least`."""


class Proposal(NamedTuple):
    """A coupling's bid for some data: how much dependence it shows, and how to go on if it wins.

    `fit` makes the choices that remain, and fits them. A user's coupling has no score.
    """

    name: str
    score: float | None
    fit: Callable[[], NodeFit]
