import jax
import jax.numpy as jnp
import optax

import jfgm
from jfgm.projection import FPCA, Fourier

population = jfgm.simulation.build_population("A", seed=0, p=15)
sample = population.sample(jax.random.key(0), n=100)
print(sample.curves.shape)  # (100, 15, 100): subjects, nodes, time points

def area(projection, key):
    sample = population.sample(key, n=100)
    scores = jfgm.project(sample.curves, projection)  # (n, p, M)
    lambdas = jfgm.lambda_max(scores).max() * jnp.linspace(1, 0, 30)[:-1]
    path = jfgm.neighborhood_path(scores, lambdas)  # norms: (L, p, p)
    auc = jfgm.metrics.auc(path.adjacency("and"), sample.adjacency)
    return jnp.where(path.converged.all(), auc, jnp.nan)

areas = jax.jit(jax.vmap(area, in_axes=(None, 0)))
test_keys = jax.random.split(jax.random.key(1), 8)
print(f"FPCA: {areas(FPCA(3), test_keys).mean():.3f}")

populations = [jfgm.simulation.build_population("D", seed, p=15) for seed in range(8)]
stack = jax.tree.map(lambda *leaves: jnp.stack(leaves), *populations)
batch = jax.jit(jax.vmap(lambda law, key: law.sample(key, n=100)))(stack, test_keys)
print(batch.curves.shape, batch.adjacency.shape)  # (8, 100, 15, 100) (8, 15, 15)

dictionary = Fourier(15)(jnp.asarray(sample.grid))  # (T, 15)


def loss(mixing, key):
    sample = population.sample(key, n=100)
    scores = jfgm.project(sample.curves, dictionary @ mixing).values
    lam = 0.4 * jnp.mean(scores**2)
    soft = jfgm.edge_scores(scores, lam[None], temperature=0.2)[0]  # (p, p)
    edges = sample.adjacency
    others = ~edges & ~jnp.eye(15, dtype=bool)
    return jnp.mean(soft, where=others) - jnp.mean(soft, where=edges)

optimizer = optax.adam(0.05)


@jax.jit
def step(mixing, state, key):
    updates, state = optimizer.update(jax.grad(loss)(mixing, key), state)
    return optax.apply_updates(mixing, updates), state


start = mixing = jnp.eye(15, 3)
state = optimizer.init(mixing)
for key in jax.random.split(jax.random.key(2), 50):
    mixing, state = step(mixing, state, key)

before, after = (areas(dictionary @ each, test_keys).mean() for each in (start, mixing))
print(f"Fourier: {before:.3f}, learned: {after:.3f}")
assert after > before
