"""Unpenalised regressions of nodes on nodes, under each structure of the coefficient blocks.

These run on the host in float64: their sizes follow the neighbourhoods, so that each would cost
a compilation, and p-values need the digits.
"""

from functools import cached_property
from typing import Literal

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import special

Blocks = Literal["scalar", "diagonal", "full"]
Neighbors = list[Int[np.ndarray, " _"]]

# Keeps duplicate nodes and absent components solvable. Scores have unit variance.
RIDGE = 1e-8
# The chance that a node gets a false neighbour. Each one inflates the tests of nodes near it.
_CHANCE = 0.03
# The most numbers in one temporary array.
_CHUNK = 2**21


def chunks(rows: Int[np.ndarray, " k"], numbers_a_row: int) -> list[Int[np.ndarray, " _"]]:
    """Split `rows` so that the temporary arrays of each part stay small."""
    return np.array_split(rows, min(-(-len(rows) * numbers_a_row // _CHUNK), len(rows)))


def amplitude_factor(scores: Float[np.ndarray, "n p M"]) -> Float[np.ndarray, "p p"]:
    """How much a correlation's variance grows when two nodes are large in the same subjects."""
    power = np.sum(scores**2, axis=2) + RIDGE**2
    power /= power.mean(axis=0)
    return np.maximum(power.T @ power / len(power), 1)


class Design:
    """Standardised scores laid out as C separate regressions with N rows and B columns a node.

    | blocks   | coefficient of a neighbour | C | N   | B |
    |----------|----------------------------|---|-----|---|
    | scalar   | one number                 | 1 | n M | 1 |
    | diagonal | one number a component     | M | n   | 1 |
    | full     | an M x M matrix            | 1 | n   | M |
    """

    def __init__(self, scores: Float[np.ndarray, "n p M"], blocks: Blocks) -> None:
        self.scores, self.blocks = scores, blocks
        self.subjects, self.nodes, self.components = scores.shape
        self.width = self.components if blocks == "full" else 1
        self.layers = self.components if blocks == "diagonal" else 1
        #: The residual degrees of freedom of one regression with no neighbours.
        self.freedom = (self.subjects - 1) * (self.components if blocks == "scalar" else 1)

    @cached_property
    def matrix(self) -> Float[np.ndarray, "C N pB"]:
        if self.blocks == "full":
            return self.scores.reshape(1, self.subjects, -1)
        by_component = np.ascontiguousarray(self.scores.transpose(2, 0, 1))
        return by_component.reshape(self.layers, -1, self.nodes)

    @cached_property
    def gram(self) -> Float[np.ndarray, "C pB pB"]:
        gram = self.matrix.mT @ self.matrix
        gram /= self.matrix.shape[1]
        np.einsum("cii->ci", gram)[...] += RIDGE
        return gram

    @cached_property
    def redundancy(self) -> Float[np.ndarray, " p"]:
        """How many times over each node's components say the same thing; 1 if uncorrelated."""
        if self.blocks == "full":
            return np.ones(self.nodes)
        by_node = self.scores.transpose(1, 0, 2)
        squares = np.sum((by_node.mT @ by_node / self.subjects) ** 2, axis=(1, 2))
        by_chance = (self.components - 1) / (self.subjects - 1)
        return np.maximum(squares / self.components - by_chance, 1)

    @cached_property
    def inflation(self) -> Float[np.ndarray, "p p"]:
        """How far node k's deviance in node j's regression exceeds a chi-square by chance."""
        return self.redundancy[:, None] * amplitude_factor(self.scores)

    @cached_property
    def twins(self) -> Bool[np.ndarray, "p p"]:
        """Which nodes are copies of each other. Holding a copy fixed would hide all their edges."""
        blocks = self.gram.reshape(self.layers, *(self.nodes, self.width) * 2)
        likeness = np.abs(np.einsum("cjbkb->cbjk", blocks)).sum(axis=(0, 1))
        own = np.diagonal(likeness)
        return likeness > (1 - 1e-4) * np.maximum.outer(own, own)

    @property
    def most_neighbors(self) -> int:
        """The largest neighbourhood that leaves a test about half its degrees of freedom."""
        return max(min(self.freedom // (2 * self.width), self.nodes - 1, 40), 1)

    @cached_property
    def cost(self) -> float:
        """The deviance a neighbour must earn: a chi-square quantile that luck rarely reaches."""
        return float(special.chdtri(self.layers * self.width**2, _CHANCE / (self.nodes - 1)))

    def columns(self, nodes: Int[np.ndarray, "*batch k"]) -> Int[np.ndarray, "*batch kB"]:
        columns = nodes[..., None] * self.width + np.arange(self.width)
        return columns.reshape(*nodes.shape[:-1], nodes.shape[-1] * self.width)

    def factor(self, nodes: Int[np.ndarray, "batch k"]) -> Float[np.ndarray, "C batch kB kB"]:
        """Cholesky factors of the covariance of each row of `nodes`, in the order given."""
        columns = self.columns(nodes)
        flat = columns[:, :, None] * self.gram.shape[1] + columns[:, None, :]
        return np.linalg.cholesky(self.gram.reshape(self.layers, -1).take(flat, axis=1))

    def residuals(
        self, neighbors: Neighbors, scores: Float[np.ndarray, "m p M"] | None = None
    ) -> Float[np.ndarray, "m p M"]:
        """What each node's regression leaves of `scores`, by default of its own data."""
        target = self if scores is None else Design(scores, self.blocks)
        residuals = target.matrix.copy()
        for node, chosen in enumerate(neighbors):
            if len(chosen):
                own, others = self.columns(np.array([node])), self.columns(chosen)
                rows = self.gram[:, others[:, None], np.concatenate([others, own])]
                coef = np.linalg.solve(rows[..., : len(others)], rows[..., len(others) :])
                residuals[..., own] -= target.matrix[..., others] @ coef
        if self.blocks == "full":
            return residuals.reshape(target.scores.shape)
        return residuals.reshape(self.components, -1, self.nodes).transpose(1, 2, 0)


def forward_selection(
    design: Design,
    responses: Int[np.ndarray, " J"],
    *,
    candidates: Bool[np.ndarray, "p p"] | None = None,
    most: int | None = None,
) -> Neighbors:
    """Add neighbours one at a time, and keep as many as the refitted likelihood pays for.

    The next to enter is the node most correlated with the residual.

    Args:
        design: the regressions.
        responses: the nodes to regress. All others get no neighbours.
        candidates: row j marks the nodes that j may choose; by default, all.
        most: a limit on the size of a neighbourhood, besides the design's own.
    """
    steps = min(design.most_neighbors, most or design.nodes)
    per_node = design.layers * design.width**2 * design.nodes * steps
    neighbors: Neighbors = [np.zeros(0, int)] * design.nodes
    for chunk in chunks(responses, per_node):
        order, profit = _forward(design, chunk, candidates, steps)
        for node, row, size in zip(chunk, order, profit.argmax(axis=1), strict=True):
            neighbors[node] = row[:size]
    return neighbors


def _forward(
    design: Design,
    responses: Int[np.ndarray, " J"],
    candidates: Bool[np.ndarray, "p p"] | None,
    steps: int,
) -> tuple[Int[np.ndarray, "J steps"], Float[np.ndarray, "J steps+1"]]:
    """Block Gram-Schmidt on the Gram matrix: the order of entry, and each prefix's net deviance."""
    count, width, each = len(responses), design.width, np.arange(len(responses))

    def block(rows: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        by_node = rows.reshape(*rows.shape[:-1], design.nodes, width)
        return by_node[:, each, :, nodes].swapaxes(0, 1)

    # cross: the covariance of each response's residual with every column.
    cross = design.gram[:, design.columns(responses[:, None])]
    taken = np.zeros((design.layers, count, steps * width, cross.shape[-1]))
    unexplained = np.ones((design.layers, count, design.nodes)) + 2 * RIDGE
    is_open = ~design.twins[responses] & (True if candidates is None else candidates[responses])
    order, profit = np.zeros((count, steps), int), np.full((count, steps + 1), -np.inf)
    profit[:, 0] = 0
    volume = np.linalg.slogdet(block(cross, responses))[1].sum(axis=0)
    for step in range(steps):
        variances = np.einsum("cjbb->cjb", block(cross, responses))
        squares = np.einsum("cjbq,cjbq,cjb->cjq", cross, cross, 1 / variances)
        squares = squares.reshape(*unexplained.shape, width).sum(axis=-1)
        merit = (squares / np.maximum(unexplained, RIDGE)).sum(axis=0)
        exhausted = ~is_open.any(axis=1)
        order[:, step] = new = np.where(is_open, merit, -1).argmax(axis=1)
        is_open[each, new] = False
        earlier = taken[:, :, : step * width]
        rows = design.gram[:, design.columns(new[:, None])] - block(earlier, new).mT @ earlier
        rows = np.linalg.inv(np.linalg.cholesky(block(rows, new) + RIDGE * np.eye(width))) @ rows
        rows[:, exhausted] = 0
        taken[:, :, step * width : (step + 1) * width] = rows
        cross -= block(rows, responses).mT @ rows
        squares = np.einsum("cjbq,cjbq->cjq", rows, rows)
        unexplained -= squares.reshape(*unexplained.shape, width).mean(axis=-1)
        previous, volume = volume, np.linalg.slogdet(block(cross, responses))[1].sum(axis=0)
        # Bartlett's correction makes the deviance chi-square in small samples too.
        deviance = (design.freedom - (step + 1) * width - 0.5) * (previous - volume)
        deviance /= design.inflation[responses, new]
        profit[:, step + 1] = profit[:, step] + deviance - design.cost
        patience = 1 if width > 1 else 3
        if (profit.argmax(axis=1) <= step + 1 - patience).all():
            break
    return order, profit
