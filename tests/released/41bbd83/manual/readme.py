import jfgm

simulation = jfgm.simulate("A", 0, n=100, p=20)
graph = jfgm.fit(simulation.curves)  # any (subjects, nodes, time points) array
print(graph.to_pandas().head())
graph.save("graph.npz")

import jax
import jax.numpy as jnp
import jfgm
from jfgm.projection import FPCA

population = jfgm.simulation.build_population("B", seed=0, p=10)


def path_of(curves):
    scores = jfgm.project(curves, FPCA(5))
    lambdas = jfgm.lambda_max(scores).max() * jnp.linspace(1, 0.05, 20)
    return jfgm.neighborhood_path(scores, lambdas)


def auc(key):
    sample = population.sample(key, n=100)
    return jfgm.metrics.auc(path_of(sample.curves).adjacency(), sample.adjacency)


print(jax.jit(jax.vmap(auc))(jax.random.split(jax.random.key(0), 8)))  # eight replicates at once
curves = population.sample(jax.random.key(1), n=100).curves
# How each observation moves the strength of one edge.
influence = jax.jit(jax.grad(lambda x: path_of(x).norms[-1, 0, 1]))(curves)
