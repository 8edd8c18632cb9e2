"""`jfgm.fit` as a scikit-learn estimator."""

from collections.abc import Sequence
from typing import Any, Self

from numpy.typing import ArrayLike

from jfgm.analysis.fitting import fit
from jfgm.core.errors import InputError
from jfgm.io import as_curves
from jfgm.prediction import NeighborPredictor
from jfgm.presets.base import Preset
from jfgm.projection.completion import complete

try:
    from sklearn.base import BaseEstimator
    from sklearn.utils.validation import check_is_fitted
except ImportError as error:
    raise ImportError(
        "FunctionalGraphicalModel needs scikit-learn, the extra 'sklearn' of jfgm: "
        "pip install scikit-learn"
    ) from error

__all__ = ["FunctionalGraphicalModel"]


class FunctionalGraphicalModel(BaseEstimator):
    """The conditional-independence graph of curves, with subjects as the samples.

    The parameters are those of `jfgm.fit`.

    Attributes:
        graph_: The fitted `jfgm.Graph`. `adjacency_`, `weights_` and `pvalues_` are its matrices.
        n_features_in_: The number of nodes.
    """

    def __init__(
        self,
        *,
        preset: str | Preset | None = None,
        rule: str | None = None,
        fdr: float | None = None,
        density: float | None = None,
        grid: ArrayLike | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        self.preset = preset
        self.rule = rule
        self.fdr = fdr
        self.density = density
        self.grid = grid
        self.names = names

    def fit(self, X: Any, y: object = None) -> Self:
        """Estimate the graph of `X`, in any form that `jfgm.fit` takes. `y` is ignored."""
        curves = as_curves(X, grid=self.grid, names=self.names)
        graph = fit(curves, preset=self.preset, rule=self.rule, fdr=self.fdr, density=self.density)
        self._predictor = NeighborPredictor(complete(curves), graph.adjacency)
        self.graph_ = graph
        self.adjacency_ = graph.adjacency
        self.weights_ = graph.weights
        self.pvalues_ = graph.pvalues
        self.n_features_in_ = graph.n_nodes
        return self

    def score(self, X: Any, y: object = None) -> float:
        """The R² with which each node's neighbours predict its curves in the subjects `X`.

        The empty graph scores 0. On held-out subjects a missing edge lowers the score, and so
        does a false one. `X` has one entry a subject, and at least two. `y` is ignored.
        """
        check_is_fitted(self)
        if hasattr(X, "iloc"):
            raise InputError(
                "score takes one entry a subject, not a long table, whose rows cross-validation "
                "would split within subjects. Pass np.asarray(jfgm.io.as_curves(table))."
            )
        return self._predictor.explained(complete(as_curves(X, grid=self.grid, names=self.names)))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        tags.input_tags.allow_nan = True
        return tags
