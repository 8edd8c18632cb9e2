"""Plug a penalty of your own into the path: the sparse group lasso.

    python -m examples.sparse_group_lasso

It zeroes entries within the blocks that it keeps. In Model D on the Fourier basis the true blocks
are diagonal, so the entries that should go are those off the diagonal.
"""

import argparse

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

import jfgm
from jfgm.projection import Fourier
from jfgm.solvers import GroupNorm, Penalty


class SparseGroupNorm(Penalty):
    """``(1 - share) |B|_F + share |B|_1`` on each block."""

    share: Float[Array, ""]

    def value(self, blocks: Float[Array, "Q M K"]) -> Float[Array, " K"]:
        entries = jnp.abs(blocks).sum(axis=(0, 1))
        return (1 - self.share) * GroupNorm().value(blocks) + self.share * entries

    def prox(
        self, blocks: Float[Array, "Q M K"], threshold: Float[Array, " K"]
    ) -> Float[Array, "Q M K"]:
        cut = self.share * threshold[None, None]
        thinned = jnp.where(jnp.abs(blocks) <= cut, 0, blocks - jnp.sign(blocks) * cut)
        return GroupNorm().prox(thinned, (1 - self.share) * threshold)


def main(argv: list[str] | None = None) -> dict[float, tuple[float, float]]:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--nodes", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(argv)
    simulation = jfgm.simulate("D", args.seed, n=100, p=args.nodes)
    scores = jfgm.project(simulation, Fourier(5))
    diagonal = np.eye(5, dtype=bool)

    kept = {}
    for share in (0.0, 0.5, 0.9):
        penalty = SparseGroupNorm(jnp.asarray(share))
        lambdas = 0.3 * jfgm.lambda_max(scores, penalty=penalty)[None]
        path = jfgm.neighborhood_path(scores, lambdas, penalty=penalty, keep_coef=True)
        entries = np.asarray(path.coef)[0][np.asarray(path.norms)[0] > 0] != 0
        on, off = kept[share] = entries[:, diagonal].mean(), entries[:, ~diagonal].mean()
        print(f"share {share}: the blocks keep {on:.0%} of their diagonal, {off:.0%} of the rest")
    return kept


if __name__ == "__main__":
    main()
