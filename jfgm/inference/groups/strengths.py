"""What one subject says of each pair: a signed strength, and the details that it averages away."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, Inexact

from jfgm.core import pca
from jfgm.core.arrays import namespace
from jfgm.inference.algebra import adjoint, diagonal, outer
from jfgm.inference.rules import RULES, Rules
from jfgm.inference.stage import stage

_ROUNDING = 1e-5


def negated_correlations(precision: Float[Array, "*n p p"]) -> Float[Array, "*n pairs"]:
    """Minus the scaled precision, above the diagonal; zero at a node without variance."""
    rows, columns = np.triu_indices(precision.shape[-1], 1)
    inverse = _inverse_root(diagonal(precision))
    return -precision[..., rows, columns] * inverse[..., rows] * inverse[..., columns]


class Reference(NamedTuple):
    """What each subject's strengths are measured from.

    Attributes:
        root: A root of the pooled covariance of the nodes' residuals.
        whitener: Its inverse, where it has one.
        pooled: The pooled partial correlations.
        by_noise: The factor by which measurement noise dilutes each node's correlations.
        shrinkage: As in `Rules`.
    """

    root: Float[Array, "p p"]
    whitener: Float[Array, "p p"]
    pooled: Float[Array, " pairs"]
    by_noise: Float[Array, " p"]
    shrinkage: float = RULES.shrinkage

    @classmethod
    def of(cls, covariance: Any, pooled: Any, by_noise: Any, rules: Rules) -> "Reference":
        variances, directions = pca.from_covariance(covariance)
        xp = namespace(variances)
        # Hidden signals and common references leave the residuals no variance in some directions.
        kept = variances > _ROUNDING * variances[0]
        spreads = xp.sqrt(xp.where(kept, variances, 1))
        root, inverse = (directions * (kept * each)[None] for each in (spreads, 1 / spreads))
        return cls(root, inverse.T, pooled, by_noise, rules.shrinkage)


@stage
def subject_strengths(
    residuals: Inexact[Array, "n p M"], reference: Reference
) -> Float[Array, "n pairs"]:
    """Each subject's partial correlations, from the residuals of the pooled regressions.

    With all nodes held fixed, this inverts the subject's covariance after shrinking it towards the
    pooled one, so that it has an inverse however few its components. Shrinking towards the identity
    would be as stable, but would spread a change in one pair over its neighbours. The distance from
    the pooled value is then stretched back, so that a group's mean estimates its partial
    correlation.
    """
    (_, nodes, size), root = residuals.shape, reference.root
    weight = reference.shrinkage + nodes / size
    precision = root @ root.T
    centre = negated_correlations(precision)
    rank = jnp.sum(root * reference.whitener.T)
    rows, columns = np.triu_indices(nodes, 1)
    dilution = reference.by_noise[rows] * reference.by_noise[columns]

    def strengths(own: Float[Array, "p M"]) -> Float[Array, " pairs"]:
        white = reference.whitener @ own
        white *= _inverse_root(jnp.sum(white**2) * weight) * jnp.sqrt(rank)
        if size < nodes:  # Woodbury's identity
            factor = jnp.linalg.cholesky(jnp.eye(size, dtype=own.dtype) + white.T @ white)
            half = solve_triangular(factor, (root @ white).T, lower=True)
            shrunk = precision - half.T @ half
        else:
            factor = jnp.linalg.cholesky(jnp.eye(nodes, dtype=own.dtype) + white @ white.T)
            half = solve_triangular(factor, root.T, lower=True)
            shrunk = half.T @ half
        # The subject's share of the result: the slope of `shrunk` on its true correlations.
        share = 1 - jnp.trace(shrunk) / jnp.trace(precision)
        stretch = jnp.where(share > _ROUNDING, _inverse_root(share) ** 2, 0)
        return reference.pooled + (negated_correlations(shrunk) - centre) * stretch * dilution

    return jax.vmap(strengths)(residuals.real)


def band_ends(size: int, rules: Rules) -> tuple[int, ...]:
    """Where each band of components ends. The leading bands are narrow, as spectral peaks are."""
    least = rules.least_detail_band
    ends = (max(size // rules.detail_growth**step, least) for step in range(rules.detail_bands))
    kept = [size]
    for end in ends:
        if kept[-1] - end >= least:
            kept.append(end)
    return tuple(reversed(kept))


@stage
def band_details(residuals: Inexact[Array, "n p M"], rules: Rules) -> Float[Array, "n pairs F"]:
    """How the correlation of two nodes' residuals differs between the bands of components.

    Complex residuals add each band's correlation out of phase, which is where a lag shows.
    """
    ends = band_ends(residuals.shape[2], rules)
    products = [x @ adjoint(x) for x in jnp.split(residuals, ends[:-1], axis=2)]
    correlations = jnp.stack([negated_correlations(each) for each in products], axis=2)
    # In these units the bands are equally precise, and a change in all of them lies along `sizes`.
    sizes = np.sqrt(np.diff(ends, prepend=0)).astype(correlations.real.dtype)[:, None]
    details = jnp.tensordot(correlations.real, sizes * np.linalg.svd(sizes)[0][:, 1:], 1)
    if residuals.dtype.kind == "c":
        details = jnp.concatenate([details, correlations.imag * sizes.T[None]], axis=2)
    return details


@stage
def window_details(curves: Float[Array, "n p T"], count: int) -> Float[Array, "n pairs F"]:
    """How the correlation of two nodes' residuals differs between `count` windows of time."""
    parts = curves.reshape(*curves.shape[:2], count, -1).transpose(0, 2, 1, 3)
    contrasts = np.linalg.svd(np.ones((count, 1)))[0][:, 1:] * parts.shape[3] ** 0.5
    return negated_correlations(parts @ parts.mT).mT @ contrasts.astype(curves.dtype)[None]


@stage
def whiten_nodes(values: Float[Array, "n p m"]) -> Float[Array, "n p m"]:
    """Give every subject one amplitude, and then every node the identity as its covariance."""
    values *= _inverse_root(jnp.mean(values**2, axis=(1, 2), keepdims=True))
    covariances = jnp.einsum("npa,npb->pab", values, values) / len(values)
    # The ridge keeps a component that a node lacks from being blown up out of rounding.
    ridge = 1e-3 * jnp.trace(covariances, axis1=1, axis2=2) / values.shape[2] + 1e-20
    factors = jnp.linalg.cholesky(
        covariances + ridge[:, None, None] * jnp.eye(values.shape[2])[None]
    )
    return solve_triangular(factors, values.transpose(1, 2, 0), lower=True).transpose(2, 0, 1)


def block_details(
    one: Float[Array, "n pairs m"], other: Float[Array, "n pairs m"]
) -> Float[Array, "n pairs m*m"]:
    """Each subject's influence on the correlation matrix of two nodes' whitened residuals.

    Its trace is left out, since the strength has it. A change in either node's own covariance does
    not move its mean, to first order.
    """
    width = one.shape[2]
    correlation = jnp.einsum("nka,nkb->kab", one, other) / len(one)
    from_one = jnp.einsum("nka,kab->nkb", one, correlation)
    from_other = jnp.einsum("kab,nkb->nka", correlation, other)
    influence = outer(one, other - from_one / 2) - outer(from_other / 2, other)
    trace = jnp.sum(one * (other - from_one / 2) - from_other / 2 * other, axis=2)
    influence -= trace[..., None, None] * jnp.eye(width)[None, None] / width
    return influence.reshape(*one.shape[:2], -1)


def _inverse_root(squares: Array) -> Array:
    positive = squares > 0
    return jnp.where(positive, jax.lax.rsqrt(jnp.where(positive, squares, 1)), 0)
