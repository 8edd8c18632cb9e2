import numpy as np

import jfgm
from jfgm.baselines import pskl_scores

sim = jfgm.simulate("D", 0, p=20)
path = jfgm.pskl(pskl_scores(sim.curves), np.linspace(1, 0.05, 20), alpha=0.2)
print(jfgm.metrics.auc(path.adjacency(), sim.adjacency), path.converged.all())


from experiments.design import Experiment, Method, Setting
from experiments.runner import results, run
from jfgm.simulation import MODELS, Population


def ring(random, p, strength=0.3):
    links = np.roll(np.eye(p), 1, axis=0)
    nodes = np.eye(p) + strength * (links + links.T)
    return Population.from_precision(np.kron(nodes, np.eye(3)).reshape(p, 3, p, 3))


def correlation(simulation, power):
    means = np.asarray(simulation.curves).mean(axis=2)
    weights = np.abs(np.corrcoef(means.T)) ** power
    return {"auc": jfgm.metrics.ranking_auc(weights, simulation.adjacency)}


MODELS["ring"] = ring
experiment = Experiment(
    settings=[Setting("ring", 10, options={"strength": 0.2}), Setting("A", 10)],
    methods=[Method("correlation", correlation, {"power": 1})],
    replicates=3,
)
run(experiment, "my_results")
print(results(experiment, "my_results").groupby(["model", "method"])["auc"].mean())
