"""What a gradient costs beside the value, in time and in memory, on Model A."""

import argparse
import time
from functools import cache, partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

import jfgm
from jfgm.projection import FPCA
from jfgm.study import write_table
from jfgm.study.runner import hardware


def norms_loss(scores: Array, lambdas: Array, held_out: Array, tol: float) -> tuple[Array, Array]:
    """The dearest kind of loss: free to compute, and sensitive to each block in its own way."""
    path = jfgm.neighborhood_path(scores, lambdas, tol)
    return jnp.sum(_signs(path.norms.shape) * path.norms), path.steps


@cache
def _signs(shape: tuple[int, ...]) -> np.ndarray:
    return np.random.default_rng(0).standard_normal(shape, "f")


def validation_loss(
    scores: Array, lambdas: Array, held_out: Array, tol: float
) -> tuple[Array, Array]:
    path = jfgm.neighborhood_path(scores, lambdas, tol, keep_coef=True)
    predicted = jnp.einsum("ikm,ljkmq->lijq", held_out, path.coef, precision="highest")
    return jnp.mean((predicted - held_out[None]) ** 2), path.steps


CASES = [
    # loss, number of lambdas, tolerance
    (norms_loss, 99, 1e-4),
    (validation_loss, 99, 1e-4),
    (validation_loss, 1, 1e-2),
    (validation_loss, 1, 1e-4),
    (validation_loss, 1, 1e-6),
]


def measure(nodes: int, repeats: int, cases: list = CASES) -> pd.DataFrame:
    simulation = jfgm.simulate("A", 0, n=200, p=nodes)
    scores, held_out = jnp.split(jfgm.project(simulation, FPCA(5)).values, 2)
    rows = []
    for loss, length, tol in cases:
        shares = jnp.linspace(1, 0, length + 1)[:-1] if length > 1 else jnp.array([0.1])
        arguments = scores, jfgm.lambda_max(scores).max() * shares, held_out
        function = partial(loss, tol=tol)
        both = (
            jax.jit(jax.value_and_grad(function, (0, 1), has_aux=True)).lower(*arguments).compile()
        )
        calls = function, jax.jit(function), both
        (_, steps), gradient = both(*arguments)
        if not all(np.isfinite(part).all() for part in gradient):
            raise RuntimeError(f"the gradient of {loss.__name__} is not finite")
        seconds = np.empty((1 + repeats, len(calls)))
        for repeat, which in np.ndindex(seconds.shape):  # in turns, so that all see the same load
            start = time.perf_counter()
            jax.block_until_ready(calls[which](*arguments))
            seconds[repeat, which] = time.perf_counter() - start
        plain, traced, together = np.median(seconds[1:], axis=0)
        memory = both.memory_analysis()
        rows.append(
            {
                "nodes": nodes,
                "loss": loss.__name__.removesuffix("_loss"),
                "lambdas": length,
                "tol": tol,
                "iterations": int(steps.sum(axis=0).max()),
                "plain value (s)": round(plain, 4),
                "jit value (s)": round(traced, 4),
                "value and gradient (s)": round(together, 4),
                "over plain": round(together / plain, 2),
                "memory (MB)": memory and round(memory.temp_size_in_bytes / 1e6, 1),
            }
        )
    return pd.DataFrame(rows)


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("paper_figures/benchmarks"))
    parser.add_argument("--nodes", type=int, nargs="+", default=[50, 150])
    parser.add_argument("--repeats", type=int, default=5)
    args = parser.parse_args(argv)
    table = pd.concat([measure(nodes, args.repeats) for nodes in args.nodes], ignore_index=True)
    caption = (
        "The gradient in the scores and lambdas: Model A, n = 100, M = 5, "
        f"float32. Median of {args.repeats} compiled calls on {hardware()}. Iterations are the "
        "slowest node's; memory is the working space of the compiled gradient."
    )
    write_table(table, args.out / "benchmark_gradient", caption=caption)
    print(caption, table.to_string(index=False), sep="\n")
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
