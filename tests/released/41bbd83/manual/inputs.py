import numpy as np
import pandas as pd

import jfgm

simulation = jfgm.simulate("A", 0, n=40, p=4)
for i, curves in enumerate(np.asarray(simulation.curves)):
    pd.DataFrame(curves.T, columns=["Fz", "Cz", "Pz", "Oz"]).to_csv(f"sub-{i:02}.csv", index=False)
people = pd.DataFrame({"id": range(40), "age": 20 + np.arange(40)})

curves = jfgm.read("sub-*.csv", participants=people, where="age<50")
assert curves.shape == (30, 4, 100)  # also .values, .grid, .names, .subjects and .notes
graph = jfgm.fit(curves)

data = jfgm.io.read_dataset("sub-*.csv", participants=people, covariate="age")
graph = jfgm.fit(data.curves, covariates=data.covariates, confounds=data.confounds)

cohort = jfgm.io.Cohort("sub-*.csv", participants=people, where="age<50")
assert len(cohort) == 30 and cohort.scan(7).shape == (4, 100)
