"""`jfgm.fit` as a scikit-learn estimator."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

from numpy.typing import ArrayLike

from jfgm.analysis.fitting import fit
from jfgm.core.errors import InputError, warn
from jfgm.curves import Curves
from jfgm.inference import remove_nuisance
from jfgm.inference.data.nuisance import Nuisance
from jfgm.inference.data.windows import Windows
from jfgm.inference.rules import RULES
from jfgm.io import as_curves
from jfgm.io.participants.user_tables import in_sample_order
from jfgm.io.whole import WholeScans
from jfgm.prediction import NeighborPredictor
from jfgm.presets.base import Preset
from jfgm.projection.completion import complete

try:
    from sklearn import get_config as get_config  # for jfgm.transformer
    from sklearn.base import BaseEstimator
    from sklearn.base import TransformerMixin as TransformerMixin  # for jfgm.transformer
    from sklearn.utils.validation import check_is_fitted
except ImportError as error:
    raise ImportError(
        "FunctionalGraphicalModel and EdgeStrengths need scikit-learn, the extra 'sklearn' of "
        "jfgm: pip install scikit-learn"
    ) from error

__all__ = ["FunctionalGraphicalModel"]


class CurvesEstimator(BaseEstimator):
    """Takes (subjects, nodes, time points), with missing values."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        tags.input_tags.allow_nan = True
        return tags


class FunctionalGraphicalModel(CurvesEstimator):
    """The conditional-independence graph of curves, with subjects as the samples.

    What is known of each sample goes to `fit` and `score`, so that cross-validation can split it
    with the curves.

    Args:
        preset: "default", "paper" (the published method), or a value from `jfgm.presets`.
        rule: For the paper's method, whether an edge needs both its nodes ("and") or one ("or").
        fdr: The false discovery rate to aim at; 0.05 unless `density` is given.
        density: Keep this share of all pairs instead.
        grid: The observation times, if the curves do not carry them.
        names: One name a node.
        allowed: (p, p), True for the pairs that may be edges.
        min_correlation: Test whether each partial correlation exceeds this size, and not zero.

    Attributes:
        graph_: The fitted `jfgm.Graph`. `adjacency_`, `weights_` and `pvalues_` are its matrices.
        n_features_in_: The number of nodes.

    Example:
        >>> import jfgm
        >>> curves = jfgm.simulate("A", 0, p=4, time_points=30).curves
        >>> model = jfgm.FunctionalGraphicalModel().fit(curves[:60])
        >>> model.score(curves[60:]) > 0
        True
    """

    # For estimators that were pickled before these parameters existed.
    allowed: ArrayLike | None = None
    min_correlation: float | None = None
    _adjusts = False

    def __init__(
        self,
        *,
        preset: str | Preset | None = None,
        rule: str | None = None,
        fdr: float | None = None,
        density: float | None = None,
        grid: ArrayLike | None = None,
        names: Sequence[str] | None = None,
        allowed: ArrayLike | None = None,
        min_correlation: float | None = None,
    ) -> None:
        self.preset = preset
        self.rule = rule
        self.fdr = fdr
        self.density = density
        self.grid = grid
        self.names = names
        self.allowed = allowed
        self.min_correlation = min_correlation

    def fit(
        self,
        X: Any,
        y: object = None,
        *,
        covariates: Any = None,
        confounds: Any = None,
        clusters: Any = None,
    ) -> Self:
        """Estimate the graph.

        Args:
            X: The curves, in any form that `jfgm.fit` takes.
            y: Ignored.
            covariates: As in `jfgm.fit`.
            confounds: As in `jfgm.fit`.
            clusters: As in `jfgm.fit`.

        Returns:
            This estimator.
        """
        curves = as_curves(X, grid=self.grid, names=self.names, clusters=clusters)
        settings = ("preset", "rule", "fdr", "density", "allowed", "min_correlation")
        options = {name: getattr(self, name) for name in settings}
        graph = fit(curves, covariates=covariates, confounds=confounds, **options)
        self._window = None
        if curves.lengths:
            windows = Windows.of(*WholeScans(curves).sampling, RULES)
            self._window = windows.length, windows.step
        self._predictor = NeighborPredictor(
            _adjusted(curves, covariates, confounds, self._window), graph.adjacency
        )
        self._adjusts = covariates is not None or confounds is not None
        self.graph_ = graph
        self.adjacency_ = graph.adjacency
        self.weights_ = graph.weights
        self.pvalues_ = graph.pvalues
        self.n_features_in_ = graph.n_nodes
        return self

    def score(
        self, X: Any, y: object = None, *, covariates: Any = None, confounds: Any = None
    ) -> float:
        """The R² with which each node's neighbours predict its curves in the subjects `X`.

        Args:
            X: Curves with one entry a subject, and at least two.
            y: Ignored.
            covariates: Those of `X`, after a fit with covariates. They are fitted within `X`.
            confounds: Likewise.

        Returns:
            The score, which is 0 for the empty graph. On held-out subjects a missing edge lowers
            it, and so does a false one.
        """
        check_is_fitted(self)
        if hasattr(X, "iloc"):
            raise InputError(
                "score takes one entry a subject, not a long table, whose rows cross-validation "
                "would split within subjects. Pass np.asarray(jfgm.io.as_curves(table))."
            )
        curves = as_curves(X, grid=self.grid, names=self.names)
        given = covariates is not None or confounds is not None
        if self._adjusts and not given:
            warn(
                "The fit removed covariates or confounds, and score was given none, so the score "
                "includes their effects. Pass them, or route them with set_score_request."
            )
        window = getattr(self, "_window", None)  # earlier pickles lack it
        return self._predictor.explained(_adjusted(curves, covariates, confounds, window))


def _adjusted(
    curves: Curves, covariates: Any, confounds: Any, window: tuple[int, float] | None
) -> Curves:
    """Complete curves without the known nuisance, but with their mean.

    Of whole scans it takes the first `window`, which has a length and a time step.
    """
    if window is not None:
        scans = WholeScans(curves)
        windows = Windows.sized(*scans.sampling, *window)
        if confounds is not None:
            series = Nuisance.of(len(scans), curves.shape[2], confounds=confounds).confounds or ()
            confounds = [own.T for own in windows.firsts(series)]
        values = windows.firsts([scans.scan(row) for row in range(len(scans))])
        curves = Curves(values, None, curves.names, curves.subjects, clusters=curves.clusters)
    curves = complete(curves)
    if covariates is None and confounds is None:
        return curves
    covariates = in_sample_order(covariates, "covariates", curves.subjects, curves.clusters)
    residuals = remove_nuisance(curves.values, covariates=covariates, confounds=confounds)
    return replace(curves, values=residuals + curves.values.mean(axis=0, keepdims=True))
