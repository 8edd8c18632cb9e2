"""Learn an orthonormal projection basis end to end, without seeing the true graph.

    python -m examples.learn_basis --seeds 0 1 2

FPCA keeps the directions of most variance, which need not be those along which nodes depend on each
other. Here five functions start as the pooled principal components, and are trained so that two
halves of the subjects find the same edges.
"""

import argparse

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, PRNGKeyArray

import jfgm
from jfgm.projection import FPCA
from jfgm.simulation import Simulation

SIZE = 5
DICTIONARY = 20
# Lambda as a share of the pull between unrelated nodes. Under 1, weak edges are within reach.
LEVEL = 0.75
TEMPERATURE = 0.05


class Mixture(eqx.Module):
    """Trainable combinations of fixed functions. `jfgm.project` orthonormalises them."""

    dictionary: Float[Array, "T R"]
    mixing: Float[Array, "R M"]

    def __call__(self, times: Float[Array, " T"]) -> Float[Array, "T M"]:
        return jnp.matmul(jax.lax.stop_gradient(self.dictionary), self.mixing, precision="highest")


def disagreement(basis: Mixture, curves: Float[Array, "n p T"], key: PRNGKeyArray) -> Array:
    """Minus the number of edges, beyond chance, that two random halves of the subjects both find.

    Lambda follows the scores' variance, so louder directions gain nothing by their scale. And an
    edge counts once however strong it is, so the way to gain is to uncover more edges.
    """
    scores = jax.random.permutation(key, jfgm.project(curves, basis, center=True).values)
    half, nodes = len(scores) // 2, scores.shape[1]
    lambdas = LEVEL * jnp.mean(jnp.sum(scores**2, axis=2))[None] / half**0.5

    def edges(subjects: Float[Array, "half p M"]) -> Float[Array, " pairs"]:
        soft = jfgm.edge_scores(subjects, lambdas, temperature=TEMPERATURE, tol=1e-3)
        return soft[0][np.triu_indices(nodes, 1)]

    first, second = jax.vmap(edges)(jnp.stack([scores[:half], scores[-half:]]))
    return first.sum() * second.mean() - jnp.sum(first * second)


@eqx.filter_jit
def learn(curves: Float[Array, "n p T"], key: PRNGKeyArray, steps: int) -> tuple[Mixture, Array]:
    """The trained basis and the loss at each step. Each step splits the subjects afresh."""
    dictionary = jfgm.project(curves, FPCA(DICTIONARY, kind="pooled", smoother=None)).basis[0]
    start = Mixture(dictionary, jnp.eye(DICTIONARY, SIZE))
    optimizer = optax.adam(optax.cosine_decay_schedule(0.2, steps))

    def step(carry: tuple, key: PRNGKeyArray) -> tuple[tuple, Array]:
        basis, state = carry
        loss, gradient = jax.value_and_grad(disagreement)(basis, curves, key)
        updates, state = optimizer.update(gradient, state)
        return (eqx.apply_updates(basis, updates), state), loss

    keys = jax.random.split(key, steps)
    (basis, _), losses = jax.lax.scan(step, (start, optimizer.init(start)), keys)
    return basis, losses


def auc(simulation: Simulation, projection: FPCA | Mixture | Array) -> float:
    """The area under the ROC curve of the AND graphs, on the paper's grid of lambdas."""
    scores = jfgm.project(simulation, projection, center=True)
    lambdas = jfgm.lambda_max(scores).max() * jnp.linspace(1, 0, 100)[:-1]
    path = jfgm.neighborhood_path(scores, lambdas)
    return float(jfgm.metrics.auc(path.adjacency(), simulation.adjacency))


def main(argv: list[str] | None = None) -> dict[str, list[float]]:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--nodes", type=int, default=50)
    parser.add_argument("--steps", type=int, default=100)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    args = parser.parse_args(argv)

    areas: dict[str, list[float]] = {}
    for seed in args.seeds:
        simulation = jfgm.simulate("A", seed, n=100, p=args.nodes)
        basis, losses = learn(simulation.curves, jax.random.key(seed), args.steps)
        fresh = jfgm.simulate(simulation.population, jax.random.fold_in(jax.random.key(seed), 1))
        trials: dict[str, tuple] = {
            "raw FPCA": (simulation, FPCA(SIZE, smoother=None)),
            "smoothed FPCA": (simulation, FPCA(SIZE)),
            "untrained": (simulation, basis.dictionary[:, :SIZE]),
            "learned": (simulation, basis),
            "learned, on new subjects": (fresh, basis),
        }
        for name, (sample, projection) in trials.items():
            areas.setdefault(name, []).append(auc(sample, projection))
        print(
            f"seed {seed}: loss {losses[0]:.1f} to {losses[-1]:.1f}, "
            f"AUC {areas['untrained'][-1]:.3f} to {areas['learned'][-1]:.3f}"
        )
    for name, values in areas.items():
        print(f"{name:25} AUC {np.mean(values):.3f} ({min(values):.3f} to {max(values):.3f})")
    return areas


if __name__ == "__main__":
    main()
