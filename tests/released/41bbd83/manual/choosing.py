import numpy as np

import jfgm

sim = jfgm.simulate("A", 0, p=16)
site = np.repeat(["north", "south"], 50)
graph = jfgm.fit(sim.curves, covariates=site)
print(graph.n_edges, graph.correlations[0, 1], graph.intervals[0, 1], graph.qvalues[0, 1])

scores = jfgm.project(sim, jfgm.projection.FPCA(5))
lambdas = float(jfgm.lambda_max(scores).max()) * np.geomspace(1.5, 0.05, 12)
path = jfgm.neighborhood_path(scores, lambdas)
neighbors = jfgm.selection.ebic(scores, path).neighbors
stable = jfgm.selection.stars(scores, lambdas, subsamples=5)
print((neighbors | neighbors.T).sum() // 2, stable.adjacency.sum() // 2)
