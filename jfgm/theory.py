"""The quantities of the paper's section 4, for a known model and a basis.

They describe the model's curves without observation noise, as the paper's theory does.
"""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jfgm.core.errors import InputError
from jfgm.projection.bases import Basis
from jfgm.projection.fpca import FPCA
from jfgm.projection.kernels import check_pair
from jfgm.projection.projecting import project
from jfgm.projection.scores import scoring_functions
from jfgm.simulation.population import Simulation

__all__ = ["BasisQuality", "basis_quality", "true_kernel"]

_einsum = partial(jnp.einsum, precision="highest")


class BasisQuality(eqx.Module):
    """How well a basis suits each node's regression.

    A node without neighbours has infinite kappa and tau, and criterion zero.

    Attributes:
        omega: (p,), omega(M), the largest covariance between the truncation error and a predictor.
        kappa: (p,), kappa(M), the least eigenvalue of the covariance of the neighbours' scores.
        tau: (p,), tau(M), the least norm of a neighbour's block of true coefficients.
        criterion: (p,), Lambda(M, phi) = omega / (sqrt(kappa) tau); smaller is better. It is
            infinite where kappa or tau is zero.
    """

    omega: Float[Array, " p"]
    kappa: Float[Array, " p"]
    tau: Float[Array, " p"]
    criterion: Float[Array, " p"]


def basis_quality(simulation: Simulation, projection: Basis | FPCA) -> BasisQuality:
    """Measure how well a basis suits the law behind a simulation, as in the paper's section 4.

    The paper's recovery theorem needs, for a node with s neighbours::

        Lambda(M, phi) = omega(M) / (sqrt(kappa(M)) tau(M)) < 1 / (24 sqrt(s))

    Args:
        simulation: From `jfgm.simulate`. Its model and grid are used, not its curves.
        projection: Anything that `project` takes. FPCA stands for the population's own components.

    Returns:
        A `BasisQuality`: `omega`, `kappa`, `tau` and `criterion` (Lambda), each (p,). It is
        differentiable in a basis's parameters.

    Example:
        The model's own five functions leave no truncation error:

        >>> import jfgm
        >>> from jfgm.projection import Fourier
        >>> sim = jfgm.simulate("lagged", 0, n=2, p=3, frequencies=2)
        >>> bool(jfgm.theory.basis_quality(sim, Fourier(5)).criterion.max() < 1e-3)
        True
    """
    functions, covariance, regressions = _true_model(simulation)
    nodes, components = covariance.shape[:2]
    # Curves whose sample covariance is a multiple of the true one, node by node.
    own = covariance[np.arange(nodes), :, np.arange(nodes), :]
    factors = np.einsum("tk,pkr->rpt", functions, np.linalg.cholesky(own))
    scores = project(np.concatenate([factors, -factors]), projection, grid=simulation.grid)
    loadings = _einsum("tk,t,ptm->pkm", functions, scores.weights, scoring_functions(scores))
    loadings = jnp.broadcast_to(loadings, (nodes, components, scores.shape[2]))

    adjacency = np.asarray(simulation.adjacency)
    neighbors = np.argsort(~adjacency, axis=1, kind="stable")[:, : max(1, adjacency.sum(1).max())]
    present = np.take_along_axis(adjacency, neighbors, axis=1)
    blocks = regressions[np.arange(nodes)[:, None], neighbors] * present[:, :, None, None]
    model = jax.device_put((covariance, blocks, neighbors, present))
    return _quality(loadings, *model, on_target_basis=scores.rotations is not None)


def true_kernel(simulation: Simulation, target: int, source: int) -> Float[np.ndarray, "T T"]:
    """The model's regression kernel beta_jk(t, t'), to set beside `jfgm.regression_kernel`.

    For curves X without noise, it is defined by::

        E[X_j(t) | the other nodes] = sum over k of the integral of beta_jk(t, t') X_k(t') dt'

    Args:
        simulation: From `jfgm.simulate`. Its model and grid are used, not its curves.
        target: The position of the node being regressed (j).
        source: The position of the predicting node (k).

    Returns:
        (T, T), with t in the rows and t' in the columns; zero if the pair is no edge.
    """
    functions, _, regressions = _true_model(simulation)
    check_pair(target, source, len(regressions))
    block = regressions[target, source] * simulation.adjacency[target, source]
    return functions @ block @ functions.T


def _true_model(simulation: Simulation) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Orthonormal functions (T, K), and in them the covariance and regressions (p, p, K, K)."""
    if not isinstance(simulation, Simulation):
        raise InputError("The theory needs a known model: pass the result of jfgm.simulate.")
    points, components = simulation.basis.shape
    if np.linalg.matrix_rank(simulation.basis) < components:
        raise InputError(
            f"The model's {components} functions are linearly dependent on {points} time points. "
            "Simulate with more time points."
        )
    functions, change = np.linalg.qr(simulation.basis / points**0.5)
    covariance = np.einsum(
        "ak,jklm,bm->jalb", change, simulation.population.covariance(), change, optimize=True
    )
    nodes = len(covariance)
    variances, directions = np.linalg.eigh(covariance.reshape(nodes * components, -1))
    if variances[0] <= 1e-12 * variances[-1]:
        raise InputError(
            "The model's covariance is singular, so its regressions are not unique. "
            + " ".join(simulation.notes)
        )
    precision = ((directions / variances) @ directions.T).reshape(covariance.shape).swapaxes(1, 2)
    own = precision[np.arange(nodes), np.arange(nodes)]
    return functions * points**0.5, covariance, -np.linalg.inv(own)[:, None] @ precision


@eqx.filter_jit
def _quality(
    loadings: Float[Array, "p K M"],
    covariance: Float[Array, "p K p K"],
    blocks: Float[Array, "p degree K K"],
    neighbors: Array,
    present: Array,
    *,
    on_target_basis: bool,
) -> BasisQuality:
    nodes, _, size = loadings.shape

    def one_node(node: Array) -> BasisQuality:
        near, real = neighbors[node], present[node]
        inputs = jnp.broadcast_to(loadings[node], loadings.shape) if on_target_basis else loadings
        effects = _einsum("aq,dab->dqb", loadings[node], blocks[node])
        kept = _einsum("dqb,dbm->dqm", effects, inputs[near])
        dropped = effects - _einsum("dqm,dbm->dqb", kept, inputs[near])
        with_scores = _einsum("dblc,lcm->dblm", covariance[near], inputs)
        leaks = jnp.sum(_einsum("dqb,dblm->lqm", dropped, with_scores) ** 2, axis=(1, 2))
        omega = _root(jnp.max(jnp.where(jnp.arange(nodes) != node, leaks, 0)))

        design = _einsum("dbq,dbem->dqem", inputs[near], with_scores[:, :, near])
        used = jnp.repeat(real, size)
        design = design.reshape(len(used), -1) * (used[:, None] & used[None, :])
        # Padding takes an eigenvalue that is no less than any real one.
        largest = jnp.trace(design)
        kappa = jnp.linalg.eigvalsh(design + jnp.diag(jnp.where(used, 0, largest)))[0]
        kappa = jnp.where(kappa > jnp.finfo(design.dtype).eps * largest, kappa, 0)
        strengths = jnp.sum(kept**2, axis=(1, 2))
        tau = _root(jnp.min(jnp.where(real, strengths, strengths.max())))

        signal = _root(kappa) * tau
        criterion = jnp.where(signal > 0, omega / jnp.where(signal > 0, signal, 1), jnp.inf)
        isolated = ~real.any()
        return BasisQuality(
            omega,
            jnp.where(isolated, jnp.inf, kappa),
            jnp.where(isolated, jnp.inf, tau),
            jnp.where(isolated, 0, criterion),
        )

    return jax.lax.map(one_node, jnp.arange(nodes))


def _root(value: Array) -> Array:
    """A square root with derivative zero at zero."""
    return jnp.where(value == 0, 0, jnp.sqrt(jnp.where(value == 0, 1, value)))
