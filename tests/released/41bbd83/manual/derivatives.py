import equinox as eqx
import jax
import jax.numpy as jnp
import jfgm
from jfgm.projection import FPCA

curves = jfgm.simulate("A", 0, n=40, p=5, time_points=30).curves


def strength(curves, lam):
    scores = jfgm.project(curves, FPCA(3))
    return jfgm.neighborhood_path(scores, lam[None]).norms[0, 0, 1]


by_curves, by_lambda = jax.jit(jax.grad(strength, (0, 1)))(curves, jnp.array(0.5))

def held_out_error(lam):
    x, y = curves[:, 1:, :3], curves[:, 0, :3]
    coef = jfgm.group_lasso(x[:20], y[:20], lam, 1e-6).coef
    return jnp.mean((y[20:] - jnp.einsum("nkm,kmq->nq", x[20:], coef)) ** 2)


curvature = jax.jit(jax.hessian(held_out_error))(0.5)

scores = jfgm.project(curves, FPCA(3))
soft = jfgm.edge_scores(scores, jnp.array([0.5]), rule="and", temperature=0.1)  # (L, p, p)

class Bumps(eqx.Module):
    centres: jax.Array

    def __call__(self, times):
        return jnp.exp(-20 * (times[:, None] - self.centres[None]) ** 2)


scores = jfgm.project(curves, Bumps(jnp.array([0.2, 0.5, 0.8])), center=True)

class Entrywise(jfgm.solvers.Penalty):
    def value(self, blocks):
        return jnp.abs(blocks).sum(axis=(0, 1))

    def prox(self, blocks, threshold):
        cut = threshold[None, None]
        return jnp.where(jnp.abs(blocks) <= cut, 0, blocks - jnp.sign(blocks) * cut)

    def dual_norm(self, blocks):  # optional: by default, a bisection on prox
        return jnp.abs(blocks).max(axis=(0, 1))

class PlainSteps(jfgm.solvers.Solver):
    def init(self, problem, coef, correlation):
        return coef

    def step(self, problem, coef):
        size = 1 / problem.lipschitz
        return problem.prox(coef + size * problem.correlation(coef), size)

    def coef(self, problem, state):
        return state


path = jfgm.neighborhood_path(scores, [0.5, 0.2], penalty=Entrywise(), solver=PlainSteps())
assert path.converged.all()
