import jfgm

sim = jfgm.simulate("A", 0, p=16)
graph = jfgm.fit(sim.curves)
print(graph.n_edges, graph.info["choices"]["blocks"], graph.pvalues[0, 1])


first = jfgm.simulate("A", 1, p=16).curves
second = jfgm.simulate("B", 2, p=16).curves
found = jfgm.compare(first, second, permutations=199)
print(found.to_pandas().head())


import numpy as np

scores = jfgm.project(sim, jfgm.projection.FPCA(5))
lambdas = float(jfgm.lambda_max(scores).max()) * np.geomspace(1.5, 0.05, 12)
path = jfgm.neighborhood_path(scores, lambdas)
neighbors = jfgm.selection.ebic(scores, path).neighbors
stable = jfgm.selection.stars(scores, lambdas, subsamples=5)
print((neighbors | neighbors.T).sum() // 2, stable.adjacency.sum() // 2)
