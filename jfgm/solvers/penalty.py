"""Penalties: a norm on each group of coefficients."""

import abc

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

# Groups lie on the last axis, so that the products with the design need no transposition.
Blocks = Float[Array, "Q M K"]
PerGroup = Float[Array, " K"]


def block_sums(blocks: Float[Array, "*batch Q M K"]) -> Float[Array, "*batch K"]:
    return jnp.sum(blocks, axis=(-3, -2))


def block_norms(blocks: Float[Array, "*batch Q M K"]) -> Float[Array, "*batch K"]:
    """Frobenius norm of each block, with derivative zero at a zero block."""
    squares = block_sums(jnp.square(blocks))
    zero = squares == 0
    return jnp.where(zero, 0, jnp.sqrt(jnp.where(zero, 1, squares)))


class Penalty(eqx.Module):
    """A norm on each block ``blocks[:, :, k]``. Subclass it with `value` and `prox`.

    Blocks have shape (Q, M, K): responses, predictors in a group, and groups. The duality gap holds
    only for a norm, so a penalty is tried on random blocks before a solve, and refused if it is
    none.

    Example:
        The plain lasso:

        >>> import jax.numpy as jnp
        >>> import numpy as np
        >>> import jfgm
        >>> class Entrywise(jfgm.solvers.Penalty):
        ...     def value(self, blocks):
        ...         return jnp.abs(blocks).sum(axis=(0, 1))
        ...
        ...     def prox(self, blocks, threshold):
        ...         cut = threshold[None, None]
        ...         return jnp.where(jnp.abs(blocks) <= cut, 0, blocks - jnp.sign(blocks) * cut)
        >>> x = np.random.RandomState(0).normal(size=(80, 4, 2))
        >>> found = jfgm.group_lasso(x, x[:, 1], lam=0.3, penalty=Entrywise())
        >>> (found.coef[1] != 0).tolist()
        [[True, False], [False, True]]
    """

    @abc.abstractmethod
    def value(self, blocks: Blocks) -> PerGroup:
        """Measure each block.

        Args:
            blocks: (Q, M, K), the coefficients.

        Returns:
            (K,), the norm of each block.
        """

    @abc.abstractmethod
    def prox(self, blocks: Blocks, threshold: PerGroup) -> Blocks:
        """The proximal map: each block's ``argmin_b |b - block|^2 / 2 + threshold * value(b)``.

        Args:
            blocks: (Q, M, K), the point to shrink.
            threshold: (K,), not negative.

        Returns:
            (Q, M, K), with exact zeros, and a finite derivative at a zero block.
        """

    def dual_norm(self, blocks: Blocks) -> PerGroup:
        """The dual norm, ``max <block, b>`` over ``value(b) <= 1``.

        By default a slow bisection on `prox` finds it. Override it where there is a closed form.

        Args:
            blocks: (Q, M, K), usually a gradient.

        Returns:
            (K,), the least threshold at which `prox` zeroes each block.
        """

        def pull_along(direction: Blocks) -> PerGroup:
            size = self.value(direction)
            return jnp.sum(blocks * direction, axis=(0, 1)) / jnp.where(size == 0, 1, size)

        def halve(_: int, bounds: tuple[PerGroup, PerGroup]) -> tuple[PerGroup, PerGroup]:
            low, high = bounds
            middle = (low + high) / 2
            vanishes = jnp.all(self.prox(blocks, middle) == 0, axis=(0, 1))
            return jnp.where(vanishes, low, middle), jnp.where(vanishes, middle, high)

        # |b|^2 <= value(b) * dual(b) bounds it from below. The bracket holds any norm that is
        # within a factor of 32 of the Euclidean one.
        low, precision = pull_along(blocks), jnp.finfo(blocks.dtype)
        found = lax.fori_loop(0, precision.nmant + 10, halve, (0 * low, 1024 * low))[1]
        # Bisection has no derivative. The maximising direction gives it (Danskin's theorem).
        direction = self.prox(blocks, found * (1 - precision.eps**0.5))
        attained = pull_along(lax.stop_gradient(direction))
        return lax.stop_gradient(found - attained) + attained


class GroupNorm(Penalty):
    """The Frobenius norm of each block: the group lasso, and the default penalty.

    It is its own dual, and its proximal map is ``block * max(0, 1 - threshold / |block|)``.
    """

    def value(self, blocks: Blocks) -> PerGroup:
        return block_norms(blocks)

    def prox(self, blocks: Blocks, threshold: PerGroup) -> Blocks:
        norms = block_norms(blocks)
        vanishes = norms <= threshold
        shrink = jnp.where(vanishes, 0, norms - threshold) / jnp.where(vanishes, 1, norms)
        return blocks * shrink[None, None]

    def dual_norm(self, blocks: Blocks) -> PerGroup:
        return block_norms(blocks)


def is_euclidean(penalty: Penalty) -> bool:
    """Whether it is known to see only a block's length; a subclass may see more."""
    return type(penalty) is GroupNorm


def flattened(penalty: Penalty, blocks: Float[Array, "*batch Q M K"]) -> Float[Array, "... K"]:
    """Each block as one row, if the penalty allows: on few groups, loops are five times as fast."""
    shape = (*blocks.shape[:-3], 1, -1, blocks.shape[-1])
    return blocks.reshape(shape) if is_euclidean(penalty) else blocks
