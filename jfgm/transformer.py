"""Each subject's own strength of each edge, as a scikit-learn transformer."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jfgm.analysis.fitting import open_curves
from jfgm.analysis.group_settings import default_preset, pooled_fit
from jfgm.core.checks import check_version, node_order
from jfgm.core.errors import InputError
from jfgm.curves import Curves
from jfgm.estimator import CurvesEstimator, TransformerMixin, check_is_fitted
from jfgm.inference.groups.new_subjects import StrengthModel
from jfgm.io import as_curves
from jfgm.output.group_tables import pair_names
from jfgm.presets.base import Ticker
from jfgm.presets.default import Default
from jfgm.projection.completion import complete

__all__ = ["EdgeStrengths"]

_IN_BANDS = ("scalar", "diagonal", "phase")
_VERSION = 1


class EdgeStrengths(TransformerMixin, CurvesEstimator):
    """Turns each subject's curves into its partial correlations, one feature a pair.

    `fit` learns the mean curves, the basis and the pooled regressions, and never sees `y`.
    `transform` treats each subject alone, so nothing leaks between the folds of a cross-validation.
    The pairs are in the order of `numpy.triu_indices`.

    Args:
        whiten: Mix the strengths so that their errors are uncorrelated, as in a tangent space. That
            suits ridge regression, but a feature then belongs only roughly to its pair.
        preset: A `jfgm.presets.Default` that fixes choices of the pooled fit.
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
        whiten: bool = False,
        preset: Default | None = None,
        grid: ArrayLike | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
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
        preset = default_preset(self.preset)
        if preset.blocks not in (None, *_IN_BANDS) or preset.ranks:
            raise InputError(
                "EdgeStrengths takes only the blocks 'scalar', 'diagonal' and 'phase', since the "
                "others have no signed strength. Nor does it take ranks, which one subject alone "
                "does not have."
            )
        data, nuisance = open_curves(X, grid=self.grid, names=self.names, in_batches=False)
        for choices in (preset.choices(), replace(preset.choices(), blocks="diagonal")):
            found = pooled_fit(preset, data, nuisance, choices, Ticker(None, 1))
            if found.choices.blocks in (None, *_IN_BANDS):
                break
        if found.pooled is None:
            raise InputError("Fewer than 2 distinct nodes vary, so there is no pair to measure.")
        self._model, self._grid = StrengthModel.of(found, data.values), data.grid
        self.names_, self.n_features_in_ = data.names, len(data.names)
        return self

    def transform(self, X: Any) -> Float[np.ndarray, "n pairs"]:
        """Measure each subject's strengths.

        Args:
            X: The curves of one or more subjects, with the nodes and time points of the fit.

        Returns:
            A row for each subject and a column for each pair.
        """
        check_is_fitted(self)
        given = self._as_curves(X)
        data = complete(given)
        order = node_order(data.names, self.names_, "These curves and those fitted")
        if len(data.grid) != len(self._grid):
            raise InputError(
                f"The curves have {len(data.grid)} time points, and those fitted had "
                f"{len(self._grid)}."
            )
        # A node that all of these subjects lack could not be filled in from them.
        lacking = np.isnan(given.values).all(axis=(0, 2), keepdims=True)
        values = np.where(lacking, np.nan, data.values)[:, order]
        return self._model.strengths(values, whiten=self.whiten)

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if "_model" in state:
            state["_model"] = {"version": _VERSION, "parts": self._model.as_plain()}
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Before it had a version, the model was stored as it is.
        if isinstance(stored := state.get("_model"), dict):
            check_version("EdgeStrengths", stored["version"], _VERSION)
            state = state | {"_model": StrengthModel.from_plain(stored["parts"])}
        super().__setstate__(state)

    def _as_curves(self, X: Any) -> Curves:
        """As `as_curves`, which refuses the one subject that is enough here."""
        if isinstance(X, Curves) and X.shape[0] == 1:
            return X
        if isinstance(X, np.ndarray) and X.ndim == 3 and len(X) == 1:
            return Curves(X, self.grid, self.names)
        if isinstance(X, list | tuple) and len(X) == 1 and np.ndim(X[0]) == 2:
            names = getattr(X[0], "columns", None) if self.names is None else self.names
            return Curves(np.asarray(X[0]).T[None], self.grid, names)
        return as_curves(X, grid=self.grid, names=self.names)

    def get_feature_names_out(self, input_features: object = None) -> np.ndarray:
        """A label for each pair, such as ``"Insula_L -- Insula_R"``.

        Args:
            input_features: Ignored.

        Returns:
            The labels, in the order of the features.
        """
        check_is_fitted(self)
        return np.array(pair_names(self.names_), dtype=object)
