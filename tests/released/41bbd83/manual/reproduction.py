import numpy as np

import jfgm
from jfgm.baselines import pskl_scores

sim = jfgm.simulate("D", 0, p=20)
path = jfgm.pskl(pskl_scores(sim.curves), np.linspace(1, 0.05, 20), alpha=0.2)
print(jfgm.metrics.auc(path.adjacency(), sim.adjacency), path.converged.all())
