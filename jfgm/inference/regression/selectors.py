"""What a neighbourhood selector is given, and what it returns."""

import abc
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Inexact, Int, Shaped
from scipy import special

from jfgm.core.arrays import is_traced, namespace
from jfgm.core.errors import InputError
from jfgm.inference.algebra import as_correlation
from jfgm.inference.rules import Rules
from jfgm.inference.stage import to_host


class SelectionProblem(NamedTuple):
    """The regressions of every node on the others, as a `Selector` sees them.

    Attributes:
        covariance: (C, D, D): one covariance for each of C frequency bands, with `width` columns
            for each node, node by node. It is complex where the coupling has delays. Hidden
            signals have been removed from it.
        rows: (C,): how many independent observations each band's covariance is worth.
        cost: The deviance that a false neighbour rarely reaches. A neighbour's deviance is the sum
            over bands of `rows` times the fall that it brings in the log residual variance.
        most: The size of the largest neighbourhood that the tests can use.
        width: The number of columns through which a neighbour enters.
        responses: How many of a node's first columns are regressed on the other nodes' columns.
    """

    covariance: Inexact[Any, "C D D"]
    rows: Float[Any, " C"]
    cost: Float[Any, ""]
    most: int
    width: int = 1
    responses: int = 1

    @property
    def nodes(self) -> int:
        """The number of nodes, p."""
        return self.covariance.shape[1] // self.width

    @property
    def correlations(self) -> Float[Any, "p p"]:
        """(p, p): the size of each pair's plain correlation, over all its columns and bands."""
        xp, shape = namespace(self), (-1, self.nodes, self.width, self.nodes, self.width)
        squares = abs(as_correlation(self.covariance).reshape(shape)[:, :, : self.responses]) ** 2
        mean = xp.tensordot(self.rows / self.rows.sum(), squares.sum(axis=(2, 4)), 1)
        return xp.sqrt(mean / self.responses)


class Selector(abc.ABC):
    """Chooses the nodes that are held fixed when a node's pairs are tested.

    Subclass it, and pass an instance as `Default(neighbors=)`. A neighbourhood should hold all of
    the node's true neighbours: one that is missing makes false edges, while a false one only costs
    a little power. The tests still decide which pairs are edges.

    Example:
        >>> import jax.numpy as jnp
        >>> import jfgm
        >>> class Correlated(jfgm.inference.Selector):
        ...     def select(self, problem):
        ...         return jnp.where(problem.correlations > 0.1, problem.correlations, 0)
        >>> curves = jfgm.simulate("A", 0, p=8).curves
        >>> graph = jfgm.fit(curves, preset=jfgm.presets.Default(neighbors=Correlated()))
        >>> bool(graph.adjacency[0, 1])
        True
    """

    @abc.abstractmethod
    def select(self, problem: SelectionProblem) -> Shaped[Any, "p p"]:
        """Choose every node's neighbours. A fit calls this several times.

        It may use NumPy or any other library, unless it is to run under `jit`, `vmap` or `grad`.

        Args:
            problem: The covariances, and how much they are worth.

        Returns:
            A (p, p) array whose row j is positive, or True, at node j's neighbours. The diagonal
            is ignored. Of more than `problem.most`, the largest are kept, and among equals the
            most correlated.
        """


class Neighbors(NamedTuple):
    """Row j lists node j's neighbours, the surest first; those that are `present` count."""

    nodes: Int[Array, "p K"]
    present: Bool[Array, "p K"]

    @classmethod
    def everyone(cls, nodes: int) -> "Neighbors":
        others: Any = (np.arange(nodes)[:, None] + np.arange(1, nodes)[None]) % nodes
        return cls(others.astype(np.int32), others >= 0)

    def are_crowded(self, rules: Rules) -> bool:
        return bool(self.present.sum(axis=1).mean() > rules.crowded_share * rules.most_neighbors)

    def trimmed(self, most: int | None) -> "Neighbors":
        """The first `most` of each row. None keeps all that are present, in few distinct shapes."""
        most = most or 4 * (int(self.present.sum(axis=1).max()) // 4 + 1)
        return Neighbors(self.nodes[:, :most], self.present[:, :most])

    def mask(self) -> Bool[Array, "p p"]:
        others = np.arange(len(self.nodes))[None, None]
        return ((self.nodes[:, :, None] == others) & self.present[:, :, None]).any(axis=1)


def find_neighbors(selector: Selector, problem: SelectionProblem) -> Neighbors:
    """Run a selector, and check its answer. The neighbours have no derivative."""
    arrays = to_host(problem[:3])
    covariance, rows, cost = (
        jax.lax.stop_gradient(arrays) if namespace(arrays) is not np else arrays
    )
    problem = problem._replace(covariance=covariance, rows=rows, cost=cost)
    name, nodes = type(selector).__name__, problem.nodes
    try:
        marks = to_host(selector.select(problem))
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise InputError(
            f"Under jit, vmap or grad, {name}.select must be written in jax.numpy, with no "
            "Python branch on the values."
        ) from error
    xp = namespace(marks, arrays)
    marks = xp.asarray(marks)
    if marks.shape != (nodes, nodes) or marks.dtype.kind not in "biuf":
        raise InputError(
            f"{name}.select must return a real ({nodes}, {nodes}) array, with a row for each "
            f"node's neighbours, not {marks.dtype} of shape {marks.shape}."
        )
    marks = xp.where(np.eye(nodes, dtype=bool), 0, marks.astype(problem.rows.dtype))
    if not is_traced(marks) and np.isnan(marks).any():
        raise InputError(f"{name}.select returned NaN.")
    keys = [-marks]
    if is_traced(marks) or _has_ties(marks):
        keys.insert(0, -xp.where(marks > 0, problem.correlations, 0))
    order = xp.lexsort(keys)[:, : problem.most].astype(np.int32)
    return Neighbors(order, xp.take_along_axis(marks, order, axis=1) > 0)


def _has_ties(marks: Float[np.ndarray, "p p"]) -> bool:
    """Whether two neighbours of some node have the same mark."""
    ordered = np.sort(marks, axis=1)
    return bool(((ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] > 0)).any())


def neighbor_cost(freedom: int, nodes: int, rules: Rules) -> float:
    """The deviance that a neighbour must earn: a chi-square quantile that luck rarely reaches."""
    return float(special.chdtri(freedom, rules.false_neighbor_chance / max(nodes - 1, 1)))


def room_for_neighbors(rows: float, nodes: int, rules: Rules, width: int = 1) -> int:
    """The most neighbours that leave a test about half its degrees of freedom."""
    return int(max(min(rows // (2 * width), nodes - 1, rules.most_neighbors), 1))
