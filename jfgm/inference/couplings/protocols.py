"""What the pipeline asks of a coupling: a proposal, then a regression, then its fit."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from jaxtyping import Bool, Float

from jfgm.inference.couplings.operators.matrices import Kinds
from jfgm.inference.edges.tests import Tests
from jfgm.inference.pooling import Pooled
from jfgm.inference.regression.own_noise import OwnNoise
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

    @property
    def noisy(self) -> int | None:
        """The largest neighbourhood from which the nodes' own noise is fitted; None if none is."""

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

    @property
    def noise_shares(self) -> Float[Any, " p"]:
        """The share of each node's variance that was subtracted as its own noise."""

    @property
    def own_noise(self) -> OwnNoise | None:
        """What the data say of that noise; None if the graph cannot identify it."""

    def tests(self, pooled: Pooled, least: Float[Any, ""], rules: Rules) -> Tests:
        """Test whether each pair's dependence exceeds `least`."""


class Proposal(NamedTuple):
    """A coupling's bid for some data: how much dependence it shows, and how to go on if it wins.

    Attributes:
        fit: makes the choices that remain, and fits them.
        score: None for a coupling that makes no bid, such as a user's.
        squares: each pair's chi-square statistic of plain dependence, with this much `freedom`.
        kinds: the same coupling as operators, in which it can be joined with others.
        margin, cost: to win, its score must exceed `margin` times a narrower one's by `cost`. The
            margin is `Rules.wider_margin` unless given.
    """

    name: str
    fit: Callable[[], NodeFit]
    score: float | None = None
    squares: Float[Any, " pairs"] = 0
    freedom: int = 0
    kinds: Kinds = Kinds()
    margin: float | None = None
    cost: float = 0.0
