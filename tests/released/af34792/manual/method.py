import jax.numpy as jnp
import jfgm
from jfgm.projection import FPCA, BSpline, Fourier, choose_size

simulation = jfgm.simulate("A", 0, n=100, p=8)
scores = jfgm.project(simulation, FPCA(5))  # (n, p, M)
lambdas = jnp.linspace(1, 0.05, 20)[:, None] * jfgm.lambda_max(scores)[None]
path = jfgm.neighborhood_path(scores, lambdas, keep_coef=True)
selection = jfgm.selection.selective_cv(scores, path)
print(jfgm.metrics.f1(selection.adjacency("and"), simulation.adjacency))


choice = choose_size(simulation, [FPCA(size, smoother=BSpline(6)) for size in (2, 4, 6)])
print(choice.best, choice.errors.shape)  # errors: (candidates, p)


estimate = jfgm.regression_kernel(scores, path.coef[-1], target=0, source=1)
truth = jfgm.theory.true_kernel(simulation, target=0, source=1)
jfgm.plotting.kernel(estimate, grid=scores.grid, target="node 0", source="node 1")


print(jfgm.theory.basis_quality(simulation, Fourier(5)).criterion)
