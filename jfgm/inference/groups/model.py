"""A linear model of the subjects' values on a variable, given covariates and clusters.

It is fitted by generalised least squares under a working covariance that all pairs share: one
variance a sample, and one correlation within clusters. That brings efficiency and the degrees of
freedom. Validity does not rest on it, since each pair's standard error is its own jackknife over
clusters. That is scaled to be unbiased under the working covariance, where it would otherwise grow
with every covariate, and has Satterthwaite's degrees of freedom (Bell and McCaffrey 2002).
"""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, Int

from jfgm.core import pca
from jfgm.inference.algebra import TINY
from jfgm.inference.rules import Rules
from jfgm.inference.stage import stage

# Stands in for one less a cluster's leverage, where a covariate singles the cluster out.
LEAST_FREEDOM = 1e-3


class WorkingCovariance(eqx.Module):
    """The samples' standard deviations, and the correlation between those of one cluster."""

    deviations: Float[Array, " n"]
    correlation: Float[Array, ""]
    codes: Int[Array, " n"]
    clusters: int = eqx.field(static=True)

    def sum_clusters(self, values: Float[Array, "n *rest"]) -> Float[Array, "G *rest"]:
        if self.clusters == len(values):
            return values
        return jax.ops.segment_sum(values, self.codes, self.clusters)

    def whiten(self, values: Float[Array, "n E"]) -> Float[Array, "n E"]:
        """Mix each cluster's samples so that they are uncorrelated, with one variance."""
        values = values / self.deviations[:, None]
        if self.clusters == len(values):
            return values
        sizes, rest = self.sum_clusters(jnp.ones_like(self.deviations)), 1 - self.correlation
        taken = (1 - jnp.sqrt(rest / (rest + sizes * self.correlation))) / sizes
        return values - (taken[:, None] * self.sum_clusters(values))[self.codes]


class GroupModel(eqx.Module):
    """What the tests of all pairs share. Its arrays apply to whitened values.

    Attributes:
        working: The working covariance.
        nuisance: An orthonormal basis of the covariates.
        tested: An orthonormal basis of what the variable's terms add to them.
        slopes: Gives the covariates' coefficients from the values.
        estimators: Gives each contrast of the terms.
        jackknife: Gives, from residuals and summed over a cluster, how much leaving the cluster
            out would move each contrast.
        freedom: Each contrast's degrees of freedom.
        ties: The factor by which ties between clusters raise the variance of each term's score.
    """

    working: WorkingCovariance
    nuisance: Float[Array, "n c"]
    tested: Float[Array, "n k"]
    slopes: Float[Array, "n c"]
    estimators: Float[Array, "n J"]
    jackknife: Float[Array, "n J"]
    freedom: Float[Array, " J"]
    ties: Float[Array, " k"]

    @property
    def used(self) -> slice:
        """The contrasts that are tested: one term itself, or those that follow several terms."""
        terms = self.tested.shape[1]
        return slice(terms if terms > 1 else 0, None)

    def fit(self, values: Float[Array, "n E"]) -> tuple[Float[Array, "J E"], Float[Array, "G J E"]]:
        """The contrasts, and the clusters' influences, whose squares sum to their variances."""
        values = self.working.whiten(values)
        residuals = _less(jnp.hstack([self.nuisance, self.tested]), values)
        influences = self.working.sum_clusters(self.jackknife[:, :, None] * residuals[:, None])
        return self.estimators.T @ values, influences

    def null_scores(self, values: Float[Array, "n E"]) -> Float[Array, "G k E"]:
        """Each cluster's share of the evidence for each term, in the model without the variable."""
        residuals = _less(self.nuisance, self.working.whiten(values))
        return self.working.sum_clusters(self.tested[:, :, None] * residuals[:, None])


@stage
def group_model(
    values: Float[Array, "n E"],
    covariates: Float[Array, "n c"],
    terms: Float[Array, "n k"],
    contrasts: Float[Array, "J k"],
    codes: Int[Array, " n"],
    clusters: int,
    rules: Rules,
    tied: bool = True,
    in_time: Int[Array, " G"] | None = None,
) -> GroupModel:
    """Set the model up. A few thousand pairs' `values` are enough for the working covariance.

    `covariates` include the constant, and have full rank together with `terms`. `codes` number the
    `clusters` from zero, in the order of the samples if each is a cluster of its own. The
    values are `tied` if they come from curves whose means were fitted on the terms. Where the
    clusters are stretches of a recording, `in_time` lists them in their order.
    """
    design, count = jnp.hstack([covariates, terms]), covariates.shape[1]
    working = _working_covariance(values, design, codes, clusters, rules)
    basis, factor = jnp.linalg.qr(working.whiten(design))
    inverse = solve_triangular(factor, jnp.eye(len(factor), dtype=factor.dtype))
    wanted = (contrasts @ inverse[count:]).T

    leverages = working.sum_clusters(basis[:, :, None] * basis[:, None, :])
    rest = (1 + LEAST_FREEDOM) * jnp.eye(len(factor), dtype=factor.dtype)[None] - leverages
    left_out = jnp.linalg.solve(rest, jnp.broadcast_to(wanted, (clusters, *wanted.shape)))
    jackknife = jnp.einsum("nq,nqj->nj", basis, left_out[codes])
    expected, freedom = _satterthwaite(working, basis, jackknife)
    means = jnp.hstack([basis[:, :1], basis[:, count:]])

    def ties(weights: Float[Array, "n J"], of_means: bool) -> Float[Array, " J"]:
        spill = 1 if in_time is None else _spill(working, weights, basis, values, in_time)
        return _ties(working, weights, means * of_means) * spill

    expected /= ties(basis @ wanted, tied)
    return GroupModel(
        working=working,
        nuisance=basis[:, :count],
        tested=basis[:, count:],
        slopes=basis @ inverse[:count].T,
        estimators=basis @ wanted,
        jackknife=jackknife * jnp.sqrt(jnp.sum(wanted**2, axis=0) / expected)[None],
        freedom=freedom,
        # Sums over all pairs need this even where no mean curves were fitted. Without it, 12 of 100
        # shuffles of ABIDE's windowed scans gave a direct change in the graph.
        ties=ties(basis[:, count:], True),
    )


def _ties(
    working: WorkingCovariance, weights: Float[Array, "n J"], means: Float[Array, "n q"]
) -> Float[Array, " J"]:
    """How much more a weighted sum of the values varies, once these `means` of the curves are out.

    A group's residual curves sum to zero, so its m values are correlated by 1 / (m - 1)^2.
    """
    shares = working.sum_clusters(weights[:, :, None] * means[:, None]) ** 2
    return 1 / jnp.maximum(1 - shares.sum(axis=(0, 2)) / jnp.sum(weights**2, axis=0), 0.1)


def _spill(
    working: WorkingCovariance,
    weights: Float[Array, "n J"],
    basis: Float[Array, "n q"],
    values: Float[Array, "n E"],
    in_time: Int[Array, " G"],
) -> Float[Array, " J"]:
    """How much more a weighted sum varies because each stretch of time reaches into the next.

    The products of neighbouring stretches' scores are pooled over all pairs, less what fitting the
    `basis` alone would give them.
    """
    residuals = _less(basis, working.whiten(values))
    residuals *= jax.lax.rsqrt(jnp.sum(residuals**2, axis=0, keepdims=True) + TINY)
    scores, fitted = (
        working.sum_clusters(weights[:, :, None] * each[:, None])[in_time]
        for each in (residuals, basis)
    )
    whole = jnp.sum(weights**2, axis=0)
    variance = jnp.sum(scores**2, axis=(0, 2)) / (whole - jnp.sum(fitted**2, axis=(0, 2)) + TINY)
    between, by_fit = (jnp.sum(each[1:] * each[:-1], axis=(0, 2)) for each in (scores, fitted))
    return 1 + 2 * jnp.maximum(between / (variance + TINY) + by_fit, 0) / whole


def _working_covariance(
    values: Float[Array, "n E"],
    design: Float[Array, "n q"],
    codes: Int[Array, " n"],
    clusters: int,
    rules: Rules,
) -> WorkingCovariance:
    basis = jnp.linalg.qr(design)[0]
    freedom = jnp.maximum(1 - jnp.sum(basis**2, axis=1, keepdims=True), LEAST_FREEDOM)
    residuals = _less(basis, values) / jnp.sqrt(freedom)
    squares = jnp.mean(residuals**2, axis=0, keepdims=True)
    varies = squares > 1e-10
    residuals = jnp.where(varies, residuals / jnp.sqrt(jnp.where(varies, squares, 1)), 0)
    prior = rules.prior_pairs
    own = _own_squares(residuals, jnp.sum(varies), rules)
    variances = (own + prior) / (jnp.sum(varies) + prior)
    deviations = jnp.sqrt(jnp.maximum(variances, rules.least_sample_variance))
    working = WorkingCovariance(deviations, jnp.zeros((), values.dtype), codes, clusters)
    if clusters == len(values):
        return working
    residuals /= jnp.sqrt(jnp.sum(residuals**2, axis=1, keepdims=True) + prior)
    sizes, total = working.sum_clusters(jnp.ones_like(deviations)), jnp.sum(residuals**2) + 1e-20
    products = jnp.sum(working.sum_clusters(residuals) ** 2) - total
    correlation = products / total * len(values) / jnp.sum(sizes * (sizes - 1))
    return WorkingCovariance(
        deviations, jnp.clip(correlation, 0, rules.most_cluster_correlation), codes, clusters
    )


def _own_squares(residuals: Float[Array, "n E"], pairs: Array, rules: Rules) -> Float[Array, " n"]:
    """Each sample's sum of squares outside the directions that many pairs share, on the same scale.

    Along those, such as a subject's overall connectivity, a weight would follow the very residual
    that it weighs, and the standard errors would come out too small.
    """
    squares = jnp.sum(residuals**2, axis=1)
    rows = residuals * jax.lax.rsqrt(squares + TINY)[:, None]
    found = pca.from_samples(rows)
    count = min(rules.shared_directions, min(rows.shape) // 4)
    # Marchenko and Pastur's edge: no direction of independent pairs varies more.
    shared = found.variances[:count] > (1 + jnp.sqrt(len(rows) / jnp.maximum(pairs, 1))) ** 2
    along = (rows @ found.directions[:, :count]) ** 2 * shared[None]
    leverages = jnp.sum(along / (along.sum(axis=0, keepdims=True) + TINY), axis=1)
    own = squares * jnp.maximum(1 - along.sum(axis=1), 0) / jnp.maximum(1 - leverages, 0.1)
    return own * squares.sum() / (own.sum() + TINY)


def _satterthwaite(
    working: WorkingCovariance, basis: Float[Array, "n q"], jackknife: Float[Array, "n J"]
) -> tuple[Float[Array, " J"], Float[Array, " J"]]:
    """tr(C) and tr(C)^2 / tr(C^2), for the influences' covariance C: a diagonal less a low rank."""
    fitted = working.sum_clusters(jackknife[:, :, None] * basis[:, None, :])
    lengths = jnp.sum(fitted**2, axis=2)
    diagonal = working.sum_clusters(jackknife**2) - lengths
    gram = jnp.einsum("gjq,gjr->jqr", fitted, fitted)
    between = jnp.sum(gram**2, axis=(1, 2)) - jnp.sum(lengths**2, axis=0)
    trace = jnp.sum(diagonal, axis=0)
    return trace, trace**2 / (jnp.sum(diagonal**2, axis=0) + between)


def _less(basis: Float[Array, "n q"], values: Float[Array, "n E"]) -> Float[Array, "n E"]:
    return values - basis @ (basis.T @ values)
