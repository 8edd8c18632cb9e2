"""Attribute an edge to subjects and time points.

    python -m examples.attribute_edge Peking --participants Peking_phenotypic.csv \\
        --where 'QC_Rest_1==1' --where 'DX!=0' --figure edge.png

Without an input it runs on simulated curves. An edge's strength is the mean of its two block norms.
One backward pass, through the solver, FPCA and the smoother, gives the share of every observation.
"""

import argparse
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

import jfgm
from jfgm.projection import FPCA
from jfgm.projection.completion import complete

Edge = tuple[int, int]


@partial(jax.jit, static_argnames="edge")
def strength(
    curves: Float[Array, "n p T"], grid: Float[Array, " T"], lambdas: Float[Array, " p"], edge: Edge
) -> Float[Array, ""]:
    scores = jfgm.project(curves, FPCA(5), grid=grid).values

    def block_norm(target: int, source: int) -> Float[Array, ""]:
        others = jnp.delete(scores, target, axis=1)
        solution = jfgm.group_lasso(others, scores[:, target], lambdas[target], tol=1e-6)
        return solution.norms[source - (source > target)]

    return (block_norm(*edge) + block_norm(*edge[::-1])) / 2


def draw(file: str, panels: dict, names: list[str]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 3.6), layout="constrained")
    subjects, times, kernel = figure.subplots(1, 3)
    subjects.axline((0, 0), slope=1, color="grey", linewidth=0.6)
    subjects.plot(panels["by subject"], panels["by refit"], ".")
    subjects.set(xlabel="Subject's share, by gradient", ylabel="Loss of strength, by refit")
    times.plot(panels["grid"], panels["by time"])
    times.set(xlabel="Time", ylabel="Time point's share")
    target, source = names
    jfgm.plotting.kernel(
        panels["kernel"], grid=panels["grid"], target=target, source=source, ax=kernel
    )
    figure.savefig(file, dpi=150)


def main(argv: list[str] | None = None) -> dict[str, np.ndarray]:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("inputs", nargs="*", help="files or folders, as for `jfgm fit`")
    parser.add_argument("--participants")
    parser.add_argument("--where", action="append", default=[])
    parser.add_argument("--edge", nargs=2, metavar="NODE", help="by default the strongest")
    parser.add_argument("--figure", help="an image file to write")
    args = parser.parse_args(argv)
    if args.inputs:
        data = complete(jfgm.read(args.inputs, participants=args.participants, where=args.where))
    else:
        data = jfgm.Curves(np.asarray(jfgm.simulate("A", 0, n=40, p=8).curves))

    scores = jfgm.project(data, FPCA(5))
    lambdas = 0.3 * jfgm.lambda_max(scores)
    path = jfgm.neighborhood_path(scores, lambdas[None], keep_coef=True)
    weights = np.minimum(path.norms[0], path.norms[0].T)
    if args.edge is None:
        edge = divmod(int(weights.argmax()), len(weights))
    elif len(set(args.edge) & set(data.names)) == 2:
        edge = data.names.index(args.edge[0]), data.names.index(args.edge[1])
    else:
        parser.error(f"--edge needs two different nodes, such as {' '.join(data.names[:2])}")
    names = [data.names[node] for node in edge]

    centred = jnp.asarray(data.values - data.values.mean(axis=0))
    measure = partial(strength, grid=scores.grid, lambdas=lambdas, edge=edge)
    value, gradient = jax.value_and_grad(measure)(centred)
    if value == 0:
        parser.error(f"{names[0]} and {names[1]} are not joined, so there is nothing to attribute")
    # The fit sees second moments, so an observation's weight is the square of its scale.
    shares = np.asarray(gradient * centred).sum(axis=1) / 2
    by_subject, by_time = shares.sum(axis=1), shares.sum(axis=0)
    by_refit = np.array([value - measure(centred.at[i].set(0)) for i in range(len(centred))])

    print(f"Edge {names[0]} - {names[1]}: strength {value:.3f}")
    for subject in np.argsort(-np.abs(by_subject))[:5]:
        print(
            f"  subject {data.subjects[subject]}: share {by_subject[subject]:+.4f}; "
            f"refitted without its variation, the edge loses {by_refit[subject]:+.4f}"
        )
    agreement = np.corrcoef(by_subject, by_refit)[0, 1]
    print(f"Correlation of shares with refits, over {len(by_refit)} subjects: {agreement:.3f}")
    print("Times with the largest shares:", data.grid[np.argsort(-np.abs(by_time))[:5]].round(3))

    results = {"by subject": by_subject, "by time": by_time, "by refit": by_refit}
    if args.figure:
        assert path.coef is not None
        kernel = jfgm.regression_kernel(scores, path.coef[0], *edge)
        draw(args.figure, results | {"grid": data.grid, "kernel": kernel}, names)
    return results


if __name__ == "__main__":
    main()
