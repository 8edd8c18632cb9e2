import jfgm

sim = jfgm.simulate("A", 0, n=60, p=10, time_points=40)
graph = jfgm.fit(sim.curves, names=list("abcdefghij"))
print(graph, graph.n_edges, graph.density, graph.edges[0], graph.info["choices"])

print(graph.correlations[0, 1], graph.intervals[0, 1], graph.qvalues[0, 1], graph.signed[0, 1])

graph.to_pandas()  # the columns of edges.csv
graph.to_sparse()  # a SciPy csr_array of the edges' weights
graph.to_networkx()  # needs the networkx extra
graph.to_csv("edges.csv")
graph.to_graphml("graph.graphml")
graph.to_html("report.html")  # also takes atlas= and curves=
graph.save("graph.npz")
assert jfgm.load_graph("graph.npz").edges == graph.edges

import matplotlib.pyplot as plt
import numpy as np

scores = jfgm.project(sim.curves, jfgm.projection.FPCA(5))
lambdas = float(jfgm.lambda_max(scores).max()) * np.geomspace(1, 0.02, 20)
path = jfgm.neighborhood_path(scores, lambdas)

figure, axes = plt.subplots(2, 2, figsize=(9, 8), layout="constrained")
jfgm.plotting.network(graph, layout="spring", ax=axes[0, 0])
jfgm.plotting.basis(graph, ax=axes[0, 1])
jfgm.plotting.path(path, "c", names=graph.names, ax=axes[1, 0])
jfgm.plotting.roc(*jfgm.metrics.roc(path.adjacency(), sim.adjacency), ax=axes[1, 1])
figure.savefig("figure.pdf")

from sklearn.model_selection import GridSearchCV

search = GridSearchCV(jfgm.FunctionalGraphicalModel(), {"density": [0.1, 0.4, 0.9]}, cv=2)
search.fit(sim.curves)
print(search.best_params_, search.best_score_, search.best_estimator_.graph_)
