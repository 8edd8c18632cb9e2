"""Each node's own noise, of any spectrum, as far as the graph's zeros reveal it.

In a band, the nodes' covariance is ``inverse(sparse) + diag(psi)``. Noise psi_k at node k keeps k
from screening its neighbours off from each other. So psi is what brings the partial correlations of
pairs that share a neighbour to zero, apart from those that stay far from zero: the edges.

With H the inverse covariance of node j's neighbours less their noise, and beta its coefficients, a
further column l gives the moment t = S_lj - S_lN beta, whose slope in psi_k is -(H S_Nl)_k beta_k.
Gauss-Newton steps minimise Welsch's robust loss of those moments.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Inexact, Int

from jfgm.core.arrays import namespace
from jfgm.inference.algebra import TINY, diagonal, identity_like
from jfgm.inference.regression.least_squares import RIDGE, block_columns
from jfgm.inference.regression.selectors import Neighbors, SelectionProblem, neighbor_cost
from jfgm.inference.rules import Rules
from jfgm.inference.stage import repeat

# A node's moments are those of its neighbours, and of this many nodes two steps away.
_FURTHER = 16
# A step takes at most this share of a node's residual signal, so the covariance stays positive.
_STEP = 0.3


class Regressions(NamedTuple):
    """All that the nodes' regressions need. The `noise` has been subtracted from the `covariance`.

    The last three are as in a `SelectionProblem`.
    """

    covariance: Inexact[Any, "C D D"]
    noise: Inexact[Any, "C D D"] | None
    neighbors: Neighbors
    rows: Float[Any, " C"]
    width: int = 1
    responses: int = 1

    def without(self, psi: Float[Any, "C p"] | None) -> "Regressions":
        """With `psi` moved from the variance of each of a node's columns to its noise."""
        if psi is None:
            return self
        own = identity_like(self.covariance) * psi.repeat(self.width, axis=1)[:, :, None]
        noise = own if self.noise is None else self.noise + own
        return self._replace(covariance=self.covariance - own, noise=noise)


class Screening(NamedTuple):
    """Every node's regression, and the L nodes that it is to screen off. G = K B columns.

    Attributes:
        given: node j's K neighbours, and in `present` which of their columns count.
        among, towards: the covariance among those columns, and with the R responses.
        responses: the responses' variances.
        floor: each node's measured white noise, which is not in the covariances.
        probes: the covariance of the neighbours with each further column; for a column that is
            itself a neighbour, its indicator.
        across, variances: a further column's covariance with the responses, and its variance with
            the noise; zero for a neighbour.
        further: the L nodes, and in `held` whether each is a neighbour.
        elsewhere: whether neighbour k is another node than l.
        rows: the number of independent rows in each band.
    """

    given: Int[Any, "p K"]
    present: Bool[Any, "p G"]
    among: Inexact[Any, "C p G G"]
    towards: Inexact[Any, "C p G R"]
    responses: Float[Any, "C p R"]
    floor: Float[Any, "C p"]
    probes: Inexact[Any, "C p G LB"]
    across: Inexact[Any, "C p LB R"]
    variances: Float[Any, "C p LB"]
    further: Int[Any, "p L"]
    held: Bool[Any, "p L"]
    elsewhere: Bool[Any, "p K L"]
    rows: Float[Any, " C"]

    @classmethod
    def of(cls, regressions: "Regressions", largest: int) -> "Screening":
        """`largest` is K."""
        covariance, noise, neighbors, rows, width, responses = regressions
        problem = SelectionProblem(covariance, rows, 0, largest, width, responses)
        xp, nodes = namespace(regressions), problem.nodes
        given, there = (part[:, :largest] for part in neighbors)
        mask = Neighbors(given, there).mask()
        links = problem.correlations * mask
        nearness = xp.where(np.eye(nodes, dtype=bool), -1, links @ links + nodes * mask)
        further = xp.argsort(-nearness, axis=1, stable=True)[
            :, : min(largest + _FURTHER, nodes - 1)
        ]

        def block(first: Any, second: Any) -> Any:
            return covariance[:, first[:, :, None], second[:, None]]

        own = block_columns(np.arange(nodes)[:, None], width)[:, :responses]
        near, far = block_columns(given, width), block_columns(further, width)
        present = there.repeat(width, axis=1)
        held = xp.take_along_axis(mask, further, axis=1)
        free, used = ~held.repeat(width, axis=1)[None], present[None, :, :, None]
        floor = 0 * diagonal(covariance) if noise is None else diagonal(noise)
        among = block(near, near) * used * present[None, :, None]
        itself = (near[:, :, None] == far[:, None])[None]
        return cls(
            given,
            present,
            among + identity_like(among) * (RIDGE + (~used).astype(floor.dtype)),
            block(near, own) * used,
            diagonal(covariance)[:, own],
            floor.reshape(-1, nodes, width).mean(axis=2),
            xp.where(free[:, :, None], block(near, far), itself) * used,
            block(far, own) * free[..., None],
            (diagonal(covariance) + floor)[:, far] * free,
            further,
            held,
            given[:, :, None] != further[:, None],
            rows,
        )

    @property
    def freedom(self) -> int:
        """The number of real moments that a pair has."""
        bands, _, columns, responses = self.across.shape
        width = columns // self.held.shape[1]
        return bands * width * responses * (1 + (self.across.dtype.kind == "c"))


class Moments(NamedTuple):
    """The standardised moments under some noise, their slopes in it, and each residual's signal."""

    z: Inexact[Any, "C p L BR"]
    slopes: Inexact[Any, "C p K L BR"]
    signal: Float[Any, "C p"]

    @property
    def squares(self) -> Float[Any, "p L"]:
        return (self.z * self.z.conj()).real.sum(axis=(0, 3))


class OwnNoise(NamedTuple):
    """The nodes' own noise, and what the data say for it.

    Attributes:
        variances: psi.
        largest: the size of the largest neighbourhood from which it was fitted.
        worthwhile: whether it closes more pairs than chance would let it.
        closed: the pairs that it takes from significant to not.
    """

    variances: Float[Any, "C p"]
    largest: int
    worthwhile: bool
    closed: Bool[np.ndarray, "p p"]


def moments(screening: Screening, psi: Float[Any, "C p"]) -> Moments:
    s, xp = screening, namespace(screening, psi)
    (bands, nodes), (_, most, further) = psi.shape, s.elsewhere.shape
    width = s.present.shape[1] // most
    fitted, whole = (
        each[:, s.given].repeat(width, axis=2) * s.present[None] for each in (psi, psi + s.floor)
    )
    inverse = xp.linalg.inv(s.among - identity_like(s.among) * fitted[..., None])
    beta, taken = inverse @ s.towards, inverse @ s.probes

    def inner(first: Any, second: Any) -> Any:
        return (first.conj() * second).real.sum(axis=2)

    left = s.responses - inner(s.towards, beta)
    response = left + s.floor[..., None] + inner(beta, whole[..., None] * beta)
    sign = xp.where(s.held, 1, -1).repeat(width, axis=1).astype(psi.dtype)[None, :, None]
    column = s.variances + inner(taken, sign * s.probes + whole[..., None] * taken)
    variance = xp.maximum(column, RIDGE)[..., None] * xp.maximum(response, RIDGE)[:, :, None]
    rows = xp.maximum(s.rows[:, None] - s.present.sum(axis=1, dtype=psi.dtype)[None], 1)
    scale = xp.sqrt(rows[..., None, None] / variance)
    z = (s.across - taken.conj().mT @ s.towards) * scale
    by_node = bands, nodes, most, width, -1
    slopes = -taken.conj().reshape(by_node).mT @ beta.reshape(by_node) * scale[:, :, None]
    slopes = slopes.reshape(bands, nodes, most, further, -1) * s.elsewhere[None, ..., None]
    return Moments(z.reshape(bands, nodes, further, -1), slopes, left.mean(axis=2) - psi)


def fit_noise(regressions: Regressions, largest: int | None, rules: Rules) -> Any:
    """The (C, p) variances psi, from neighbourhoods of up to `largest` nodes; None if that is."""
    if largest is None:
        return None
    screening = Screening.of(regressions, largest)
    return _fit(screening, moments(screening, 0 * screening.floor).signal, rules)


def _fit(screening: Screening, signal: Float[Any, "C p"], rules: Rules) -> Float[Any, "C p"]:
    """`signal` is each residual's variance while no noise is subtracted."""
    xp, rows = namespace(screening), screening.rows.sum()
    none, unit = 0 * screening.floor, xp.maximum(signal, RIDGE)
    cost = neighbor_cost(screening.freedom, none.shape[1], rules)

    def step(state: tuple[Any, Any]) -> tuple[Any, Any]:
        psi, size = state
        now = moments(screening, psi)
        slope, information = _normal_equations(screening, now, cost + rows * size**2, unit)
        # Each share is drawn towards the band's mean share, which settles those of leaves.
        prior = rules.noise_spread**-2
        own = (information * psi / unit - slope) / (information + prior)
        weights = information / (information + prior)
        usual = own.sum(axis=1, keepdims=True) / (weights.sum(axis=1, keepdims=True) + 1)
        change = (own + (1 - weights) * usual) * unit - psi
        room = (rules.most_noise * now.signal - psi - screening.floor) / (2 * rules.most_noise)
        change = xp.minimum(change, xp.minimum(_STEP * abs(now.signal), room))
        return xp.maximum(psi + change, 0), size * 0.75

    # Weak pairs are taken for leaks at first, and for edges if the noise then fails to close them.
    return repeat(step, (none, xp.asarray(rules.largest_leak, rows.dtype)), rules.noise_steps)[0]


def weigh_noise(
    regressions: Regressions, rules: Rules, expected: Callable[[], bool] = lambda: False
) -> OwnNoise | None:
    """`fit_noise` and its evidence, on the host. None if the graph's zeros cannot identify it.

    `expected` says whether there is other evidence of noise, and is asked only if the pairs' fails.
    """
    sizes = regressions.neighbors.present.sum(axis=1)
    if sizes.max() < 2 or regressions.neighbors.are_crowded(rules):
        return None
    screening = Screening.of(regressions, int(sizes.max()))
    before = moments(screening, 0 * screening.floor)
    psi, freedom = _fit(screening, before.signal, rules), screening.freedom
    after = moments(screening, psi)
    cost = neighbor_cost(freedom, len(sizes), rules)
    information = _normal_equations(screening, after, cost, np.maximum(before.signal, RIDGE))[1]
    # The number of variances that the data determine, and not the prior. Each gains one by chance.
    parameters = float(np.sum(information / (information + rules.noise_spread**-2)))
    # Only what the noise takes from a pair counts, and not that it makes all tests less precise.
    taken = np.einsum("cjklb,cjk->cjlb", before.slopes + after.slopes, psi[:, screening.given]) / 2
    left = before._replace(z=before.z + taken).squares
    # Each pair is seen from both its nodes. One closed pair is no evidence: it may be an edge.
    fall = np.sum(np.minimum(before.squares, cost) - np.minimum(left, cost)) / 2
    closed = np.zeros((len(sizes),) * 2, bool)
    np.put_along_axis(closed, screening.further, (before.squares > cost) & (left < cost), axis=1)
    worthwhile = bool(fall > parameters + 2 * (2 * parameters) ** 0.5 + cost - freedom)
    return OwnNoise(psi, int(sizes.max()), worthwhile or expected(), closed | closed.T)


def used_noise(noise: OwnNoise | None, asked: bool | None) -> tuple[int | None, Any]:
    """Its `largest` and its `variances` if it is to be subtracted, and otherwise None twice."""
    used = noise is not None and (noise.worthwhile if asked is None else asked)
    return (noise.largest, noise.variances) if noise and used else (None, None)


def _normal_equations(
    screening: Screening, now: Moments, scale: Any, unit: Float[Any, "C p"]
) -> tuple[Float[Any, "C p"], Float[Any, "C p"]]:
    """The loss's slope in each share psi / unit, and a diagonal bound on its curvature."""
    xp = namespace(screening, now)
    slopes = now.slopes * unit[:, screening.given][..., None, None]
    weights = xp.exp(-now.squares / scale)[None, :, :, None] / 2
    sizes = xp.sqrt((slopes * slopes.conj()).real + TINY**2)
    slope = xp.einsum("cjklb,cjlb->cjk", slopes.conj(), weights * now.z).real
    curvature = xp.einsum("cjklb,cjlb->cjk", sizes, weights * sizes.sum(axis=2))
    return _by_node(slope, screening.given), _by_node(curvature, screening.given)


def _by_node(values: Float[Any, "C p K"], given: Int[Any, "p K"]) -> Float[Any, "C p"]:
    total = namespace(values, given).zeros(values.shape[:2], values.dtype)
    if not isinstance(total, np.ndarray):
        return total.at[:, given].add(values)
    np.add.at(total.T, given, values.transpose(1, 2, 0))
    return total
