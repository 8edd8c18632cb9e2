import numpy as np
import pandas as pd

import jfgm

curves = np.array(jfgm.simulate("A", 0, n=160, p=16).curves)
table = pd.DataFrame({"treated": np.arange(160) % 2 == 1, "age": np.linspace(20, 60, 160)})
curves[table["treated"], 9] += 0.6 * curves[table["treated"], 0]

found = jfgm.associate(curves, table["treated"], covariates=table[["age"]])
print(found.to_pandas().head(3))
print(found.graph_pvalue, found.values(0, 9)[:4])

first, second = curves[table["treated"]], curves[~table["treated"]]
both = jfgm.compare(first, second)
print(both.difference[0, 9], both.only_first.sum() // 2, both.association.graph_pvalue)

from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

model = make_pipeline(jfgm.EdgeStrengths(whiten=True), RidgeClassifier())
print(cross_val_score(model, curves, table["treated"], cv=2))

scores = jfgm.project(curves, jfgm.projection.FPCA(3)).values
treated = table["treated"].to_numpy()
path = jfgm.difference_path(scores[treated], scores[~treated], np.geomspace(4, 0.5, 6))
print(path.adjacency().sum(axis=(1, 2)) // 2, path.converged)
