"""Each subject's own strength of each edge, as a scikit-learn transformer."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jfgm.analysis.features import IN_BANDS, FeatureModel
from jfgm.analysis.fitting import check_size
from jfgm.analysis.group_settings import default_preset
from jfgm.core.checks import check_choice
from jfgm.core.errors import InputError
from jfgm.curves import Curves
from jfgm.estimator import CurvesEstimator, TransformerMixin, check_is_fitted, get_config
from jfgm.io import Cohort, as_curves
from jfgm.io.assembly import USED_WHOLE
from jfgm.io.reading import each_alone
from jfgm.output.export import to_frame
from jfgm.output.group_tables import pair_names
from jfgm.presets.default import Default

__all__ = ["EdgeStrengths"]


class EdgeStrengths(TransformerMixin, CurvesEstimator):
    """Turns each sample's curves into features, one for each pair of nodes.

    `fit` learns what the samples have in common, and never sees `y`. `transform` gives one row a
    sample, from that sample alone, so nothing leaks between the folds of a cross-validation. Long
    series may differ in length, sampling rate, levels and units. The pairs are in the order of
    `numpy.triu_indices`.

    Args:
        kind: "partial" for partial correlations, "total" for plain ones, or "tangent" for their
            coordinates in the tangent space at the fitted samples' mean, which predict best.
        whiten: Mix partial correlations so that their errors are uncorrelated, as those of tangent
            features are. That suits ridge regression, but a feature then belongs only roughly to
            its pair.
        preset: A `jfgm.presets.Default` that fixes choices of the pooled fit, for "partial".
        grid: The observation times, if the curves do not carry them.
        names: One name a node.

    Attributes:
        names_: The nodes' names.
        n_features_in_: Their number.

    Example:
        >>> import jfgm
        >>> curves = jfgm.simulate("A", 0, n=60, p=4, time_points=30).curves
        >>> jfgm.EdgeStrengths().fit(curves[:50]).transform(curves[50:]).shape
        (10, 6)
    """

    def __init__(
        self,
        *,
        kind: str = "partial",
        whiten: bool = False,
        preset: Default | None = None,
        grid: ArrayLike | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        self.kind = kind
        self.whiten = whiten
        self.preset = preset
        self.grid = grid
        self.names = names

    def fit(self, X: Any, y: object = None) -> Self:
        """Learn what all subjects have in common.

        Args:
            X: The curves, in any form that `jfgm.fit` takes.
            y: Ignored.

        Returns:
            This transformer.
        """
        check_choice("kind", self.kind, ("partial", "total", "tangent"))
        preset = default_preset(self.preset)
        if self.kind == "total" and self.whiten:
            raise InputError("Whitened total correlations are kind='tangent'. Leave whiten out.")
        if self.kind != "partial" and preset != Default(rules=preset.rules):
            raise InputError(
                f"kind={self.kind!r} needs no pooled fit, so a preset gives only rules."
            )
        if preset.blocks not in (None, *IN_BANDS) or preset.ranks:
            raise InputError(
                "EdgeStrengths takes only the blocks 'scalar', 'diagonal' and 'phase', since the "
                "others have no signed strength. Nor does it take ranks, which one subject alone "
                "does not have."
            )
        data = self._opened(X, as_curves)
        check_size(data, "The input")
        self._model, self._grid = FeatureModel.of(data, self.kind, preset)
        self.names_, self.n_features_in_ = data.names, len(data.names)
        return self

    def transform(self, X: Any) -> Float[np.ndarray, "n pairs"]:
        """Measure each sample's features.

        Args:
            X: The curves of one or more samples, with the nodes of the fit.

        Returns:
            A row for each sample and a column for each pair. Where a sample lacks a node, its pairs
            have the fitted samples' usual value, and a warning says so.
        """
        check_is_fitted(self)
        data = self._opened(X, each_alone)
        features = self._model.features(data, self.names_, self._grid, whiten=self.whiten)
        wanted = getattr(self, "_sklearn_output_config", {}).get("transform")
        # scikit-learn would give the features a long table's index, which has a row a time point.
        if hasattr(X, "iloc") and (wanted or get_config()["transform_output"]) == "pandas":
            return to_frame(features, index=data.subjects)
        return features

    def _opened(self, X: Any, read: Callable[..., Curves]) -> Curves | Cohort:
        if not isinstance(X, Cohort):
            with warnings.catch_warnings():  # `fit` warns if such scans share a course
                warnings.filterwarnings("ignore", USED_WHOLE)
                return read(X, self.grid, self.names)
        if self.grid is not None:
            return read(X.load(), self.grid, self.names)
        return X if self.names is None else X.renamed(self.names)

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if "_model" in state:
            state["_model"] = self._model.as_plain()
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        if (stored := state.get("_model")) is not None:
            plain = stored if isinstance(stored, dict) else stored.as_version_1()
            state = state | {"_model": FeatureModel.from_plain(plain, len(state["names_"]))}
        super().__setstate__({"kind": "partial"} | state)

    def get_feature_names_out(self, input_features: object = None) -> np.ndarray:
        """A label for each pair, such as ``"Insula_L -- Insula_R"``.

        Args:
            input_features: Ignored.

        Returns:
            The labels, in the order of the features.
        """
        check_is_fitted(self)
        return np.array(pair_names(self.names_), dtype=object)
