import numpy as np

from jfgm import study
from jfgm.simulation import MODELS, Population


def ring(random, p, strength=0.3):
    links = np.roll(np.eye(p), 1, axis=0)
    nodes = np.eye(p) + strength * (links + links.T)
    return Population.from_precision(np.kron(nodes, np.eye(5)).reshape(p, 5, p, 5))


MODELS["ring"] = ring
settings = [study.Setting("ring", p=10), study.Setting("ring", p=10, options={"strength": 0.1})]
experiment = study.Experiment(settings, study.ROC_METHODS, replicates=2)
study.run(experiment, "results")
print(study.auc_table(experiment, "results").to_string())

import jax.numpy as jnp

from jfgm import study
from jfgm.projection import Wavelet


def cosines(times):
    return jnp.cos(jnp.pi * jnp.outer(times, jnp.arange(5)))


methods = [study.roc_method("cosines", cosines), study.roc_method("wavelet", Wavelet(5))]
experiment = study.Experiment([study.Setting("A", p=10)], [study.ROC_METHODS[0], *methods], 2)
study.run(experiment, "results")
table = study.auc_table(experiment, "results")
print(table.to_string())
study.write_table(table, "results/auc", caption="Area under the ROC curve.")

import jfgm


def correlation(simulation, step):
    values = np.asarray(simulation.curves)[:, :, ::step].swapaxes(0, 1)
    weights = np.abs(np.corrcoef(values.reshape(len(values), -1)))
    return {"auc": jfgm.metrics.ranking_auc(weights, simulation.adjacency)}


methods = [study.Method("correlation", correlation, {"step": step}) for step in (1, 50)]
experiment = study.Experiment(settings, methods, replicates=3)
study.run(experiment, "results")
print(study.summary(experiment, "results").to_string())
