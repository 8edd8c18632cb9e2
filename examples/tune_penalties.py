"""Tune each node's lambda by the gradient of a validation loss, and compare with grid search.

    python -m examples.tune_penalties

The loss is the squared error with which the fitted regressions predict held-out subjects' scores.
"""

import argparse

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float

import jfgm
from jfgm.projection import BSpline

GRID_POINTS = 20


@jax.jit
def errors(
    lambdas: Float[Array, "L p"], train: Float[Array, "n p M"], held_out: Float[Array, "m p M"]
) -> Float[Array, "L p"]:
    """Each node's mean squared error on held-out subjects."""
    coef = jfgm.neighborhood_path(train, lambdas, tol=1e-5, keep_coef=True).coef
    predicted = jnp.einsum("ikm,ljkmq->lijq", held_out, coef, precision="highest")
    return jnp.mean((predicted - held_out[None]) ** 2, axis=(1, 3))


@eqx.filter_jit
def tune(
    train: Float[Array, "n p M"], validation: Float[Array, "m p M"], steps: int
) -> Float[Array, " p"]:
    """Adam on the logit of lambda / lambda_max, since above lambda_max the gradient is zero."""
    largest = jfgm.lambda_max(train)
    optimizer = optax.adam(optax.cosine_decay_schedule(0.3, steps), b1=0.5)

    def loss(logits: Float[Array, " p"]) -> Float[Array, ""]:
        return errors((largest * jax.nn.sigmoid(logits))[None], train, validation).sum()

    def step(_: Array, carry: tuple) -> tuple:
        logits, state = carry
        updates, state = optimizer.update(jax.grad(loss)(logits), state)
        return optax.apply_updates(logits, updates), state

    start = jnp.zeros_like(largest)
    logits, _ = jax.lax.fori_loop(0, steps, step, (start, optimizer.init(start)))
    return largest * jax.nn.sigmoid(logits)


def search(train: Float[Array, "n p M"], validation: Float[Array, "m p M"]) -> dict[str, Array]:
    """The best lambdas of a grid of shares of lambda_max: one share for all, and one a node."""
    grid = jnp.geomspace(1, 0.05, GRID_POINTS)[:, None] * jfgm.lambda_max(train)[None]
    losses = errors(grid, train, validation)
    return {
        "grid, shared": grid[losses.mean(axis=1).argmin()],
        "grid, per node": grid[losses.argmin(axis=0), jnp.arange(grid.shape[1])],
    }


def main(argv: list[str] | None = None) -> dict[str, list[list[float]]]:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--nodes", type=int, default=50)
    parser.add_argument("--steps", type=int, default=30)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    args = parser.parse_args(argv)

    losses: dict[str, list[list[float]]] = {}
    for seed in args.seeds:
        simulation = jfgm.simulate("A", seed, n=300, p=args.nodes)
        train, validation, test = jnp.split(jfgm.project(simulation, BSpline(5)).values, 3)
        choices = search(train, validation) | {"gradient": tune(train, validation, args.steps)}
        for name, lambdas in choices.items():
            pair = [float(errors(lambdas[None], train, part).mean()) for part in (validation, test)]
            losses.setdefault(name, []).append(pair)
        print(
            f"seed {seed}:", "; ".join(f"{name} {own[-1][0]:.5f}" for name, own in losses.items())
        )
    for name, pairs in losses.items():
        seen, unseen = np.mean(pairs, axis=0)
        print(f"{name:15} validation loss {seen:.5f}   test loss {unseen:.5f}")
    return losses


if __name__ == "__main__":
    main()
