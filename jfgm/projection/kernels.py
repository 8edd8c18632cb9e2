"""The estimated regression kernels beta_jk(t, t') of section 2.2."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jfgm.core.checks import node_position
from jfgm.core.errors import InputError
from jfgm.projection.scores import Scores, scoring_functions


def regression_kernel(
    scores: Scores, coef: Float[Array, "p p M *M"], target: int, source: int
) -> Float[Array, "T T"]:
    """How the curve of ``source`` at time t' predicts that of ``target`` at time t.

    With phi the target's basis and psi the one that the source is scored on::

        beta(t, t') = sum over m, q of phi_q(t) coef[target, source, m, q] psi_m(t')

    The prediction is ``kernel @ (scores.weights * curve)``: the integral over t' is a mean over the
    interval, whatever the unit of time. The kernel's Hilbert-Schmidt norm is the block norm.

    Args:
        scores: The result of `project` that the path was fitted to.
        coef: One lambda's coefficients, ``neighborhood_path(..., keep_coef=True).coef[l]``.
        target: The position of the node being regressed (the paper's j).
        source: The position of the predicting node (k).

    Returns:
        (T, T), beta on the grid, with t in the rows and t' in the columns.

    Example:
        >>> import jfgm
        >>> from jfgm.projection import Fourier
        >>> scores = jfgm.project(jfgm.simulate("A", 0, n=80, p=4, time_points=30), Fourier(3))
        >>> path = jfgm.neighborhood_path(scores, [0.3, 0.1], keep_coef=True)
        >>> jfgm.regression_kernel(scores, path.coef[1], target=0, source=1).shape
        (30, 30)
    """
    if not isinstance(scores, Scores):
        raise InputError("A kernel needs the basis: pass the Scores that jfgm.project returned.")
    _, nodes, size = scores.shape
    if coef is None or jnp.shape(coef) not in ((nodes, nodes, size, size), (nodes, nodes, size)):
        raise InputError(
            f"coef must have shape {(nodes, nodes, size, size)}. Fit the path with "
            "keep_coef=True and pass one lambda's coefficients, path.coef[l]."
        )
    check_pair(target, source, nodes)
    bases = jnp.broadcast_to(scores.basis, (nodes, *scores.basis.shape[1:]))
    scoring = jnp.broadcast_to(scoring_functions(scores), bases.shape)
    inputs = scoring[source if scores.rotations is None else target]
    block = jnp.asarray(coef)[target, source]
    block = jnp.diag(block) if block.ndim == 1 else block
    return jnp.einsum("tq,mq,sm->ts", bases[target], block, inputs, precision="highest")


def check_pair(target: int, source: int, nodes: int) -> None:
    if node_position(target, range(nodes)) == node_position(source, range(nodes)):
        raise InputError(f"Node {target} is not regressed on itself; choose two different nodes.")
