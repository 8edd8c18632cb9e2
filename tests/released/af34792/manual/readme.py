import jfgm

simulation = jfgm.simulate("A", 0, n=100, p=20)
graph = jfgm.fit(simulation.curves)  # any (subjects, nodes, time points) array
print(graph.to_pandas().head())
graph.save("graph.npz")
