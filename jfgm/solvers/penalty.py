"""Penalties: a norm on each group of coefficients."""

import abc

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

# Groups lie on the last axis, so that the products with the design need no transposition.
Blocks = Float[Array, "Q M K"]
PerGroup = Float[Array, " K"]


def block_norms(blocks: Float[Array, "*batch Q M K"]) -> Float[Array, "*batch K"]:
    """Frobenius norm of each block, with derivative zero at a zero block."""
    squares = jnp.sum(blocks * blocks, axis=(-3, -2))
    zero = squares == 0
    return jnp.where(zero, 0, jnp.sqrt(jnp.where(zero, 1, squares)))


class Penalty(eqx.Module):
    """A norm on each block ``blocks[:, :, k]``. Subclass it with `value` and `prox`."""

    @abc.abstractmethod
    def value(self, blocks: Blocks) -> PerGroup:
        """The norm of each block."""

    @abc.abstractmethod
    def prox(self, blocks: Blocks, threshold: PerGroup) -> Blocks:
        """For each block, the minimiser b of ``|b - block|^2 / 2 + threshold * value(b)``."""

    def dual_norm(self, blocks: Blocks) -> PerGroup:
        """The least threshold at which `prox` zeroes each block. Override the slow bisection."""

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
    """The Frobenius norm of each block: the group lasso."""

    def value(self, blocks: Blocks) -> PerGroup:
        return block_norms(blocks)

    def prox(self, blocks: Blocks, threshold: PerGroup) -> Blocks:
        norms = block_norms(blocks)
        vanishes = norms <= threshold
        shrink = jnp.where(vanishes, 0, norms - threshold) / jnp.where(vanishes, 1, norms)
        return blocks * shrink[None, None]

    def dual_norm(self, blocks: Blocks) -> PerGroup:
        return block_norms(blocks)
