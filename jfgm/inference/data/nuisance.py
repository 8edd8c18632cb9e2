"""What a user knows of the samples: covariates, confounds and clusters, checked and as arrays."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from jfgm.core import pca
from jfgm.core.arrays import is_traced
from jfgm.core.checks import column_values, is_factor, sample_labels
from jfgm.core.errors import InputError
from jfgm.curves import Curves, as_numbers
from jfgm.inference.data.stretches import Stretches, find_stretches
from jfgm.inference.rules import RULES, Rules

# Fewer independent units give no usable standard error, and no five folds.
LEAST_SUBJECTS = 5
FEW_CLUSTERS = "The samples come from only"


class Nuisance(NamedTuple):
    """What is known of the samples.

    Attributes:
        regressors: orthogonal columns of mean square one that span a constant and the covariates.
        clusters: each sample's cluster, numbered from 0.
        confounds: one (k, T) array a sample, or None.
        names: those of the covariates.
        notes: what the user should be warned of.
        serial: whether the clusters are stretches of time, numbered in their order.
    """

    regressors: Float[np.ndarray, "n k"]
    clusters: Int[np.ndarray, " n"]
    confounds: Sequence[Float[np.ndarray, "_ _"]] | None = None
    names: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    serial: bool = False

    @classmethod
    def of(
        cls,
        samples: int,
        points: int,
        covariates: Any = None,
        confounds: Any = None,
        clusters: Any = None,
        stretches: Stretches | None = None,
    ) -> "Nuisance":
        """Check the arguments of `jfgm.fit` against this many samples and time points.

        `stretches` take the place of clusters that are absent or too few.
        """
        given = {"covariates": covariates, "confounds": confounds, "clusters": clusters}
        for name, value in given.items():
            if any(map(is_traced, jax.tree.leaves(value))):
                raise InputError(
                    f"{name} cannot be traced: they are checked and arranged on the host. Let the "
                    "transformed function close over them, and take only the curves."
                )
        columns = list(covariate_columns(covariates, samples))
        codes = np.arange(samples) if clusters is None else label_codes(clusters, samples)
        notes: tuple[str, ...] = ()
        if (count := int(codes.max()) + 1) < min(LEAST_SUBJECTS, samples):
            columns += list(np.eye(count)[codes].T)
            codes = np.arange(samples)
            notes = (
                f"{FEW_CLUSTERS} {count} cluster{'s' * (count > 1)}, too few to "
                f"measure how clusters vary. {'Stretches of time' if stretches else 'Samples'} "
                "count as independent within them, so the graph holds for these clusters and not "
                "for a population.",
            )
        if stretches is not None:
            codes, notes = stretches.codes, (*notes, *stretches.notes)
        series = None if confounds is None else _confound_series(confounds, samples, points)
        names = tuple(str(name) for name, _ in named_columns(covariates))
        nuisance = cls(_orthogonal(columns, samples), codes, series, names, notes, bool(stretches))
        freedom = min(nuisance.residual_freedom, codes.max() + 1 - nuisance.cluster_terms)
        if columns and freedom < LEAST_SUBJECTS - 1 - 1e-6:
            raise InputError(
                f"The covariates take {nuisance.regressors.shape[1] - 1} degrees of freedom, which "
                f"leaves too few of the {codes.max() + 1} independent samples. Give fewer; a "
                "column of ids belongs in clusters."
            )
        return nuisance

    def take(self, rows: Int[np.ndarray, " m"]) -> "Nuisance":
        """What is known of the samples at these positions, which may repeat."""
        series = None if self.confounds is None else [self.confounds[row] for row in rows]
        regressors = _orthogonal(list(self.regressors[rows, 1:].T), len(rows))
        clusters = np.unique(self.clusters[rows], return_inverse=True)[1]
        return self._replace(regressors=regressors, clusters=clusters, confounds=series)

    @property
    def residual_freedom(self) -> int:
        """The number of samples less the number of regressors."""
        return self.regressors.shape[0] - self.regressors.shape[1]

    @property
    def cluster_terms(self) -> float:
        """The degrees of freedom that the regressors take from the clusters' means."""
        sums = sums_by_code(self.regressors, self.clusters)
        return float(np.sum(sums**2 / np.bincount(self.clusters)[:, None]) / len(self.clusters))

    @property
    def effective_clusters(self) -> float:
        """As many clusters of one size would be as informative."""
        return float(len(self.clusters) ** 2 / np.sum(np.bincount(self.clusters) ** 2))


def stretches_of(data: Any, clusters: Any, rules: Rules = RULES) -> Stretches | None:
    """For curves or scans that were cut from recordings, unless enough `clusters` hold those."""
    if not (onsets := getattr(data, "onsets", None)):
        return None
    if clusters is not None and label_codes(clusters, len(onsets)).max() + 1 >= LEAST_SUBJECTS:
        return None
    scans = data.values if isinstance(data, Curves) else map(data.scan, range(len(onsets)))
    return find_stretches(scans, onsets, rules)


def covariate_columns(covariates: Any, samples: int) -> Iterator[Float[np.ndarray, " n"]]:
    """A column for each number, and one for each level of a factor but the first."""
    for name, column in named_columns(covariates):
        what = f"The covariate {name!r}"
        codes = label_codes(np.asarray(column), samples, what)
        if is_factor(column):
            yield from (1.0 * (codes == level) for level in range(1, codes.max() + 1))
        else:
            yield as_numbers(column_values(column), what)


def label_codes(labels: Any, samples: int, what: str = "clusters") -> Int[np.ndarray, " n"]:
    """Each label's place among the sorted labels."""
    return np.unique(sample_labels(labels, samples, what), return_inverse=True)[1]


def sums_by_code(
    values: Float[np.ndarray, "n k"], codes: Int[np.ndarray, " n"]
) -> Float[np.ndarray, "codes k"]:
    sums = np.zeros((codes.max() + 1, values.shape[1]))
    np.add.at(sums, codes, values)
    return sums


def named_columns(table: Any) -> list[tuple[Any, Any]]:
    """Each covariate's name, or else its position; and its column."""
    if table is None:
        return []
    if hasattr(table, "columns") or isinstance(table, dict):
        return list(table.items())
    if isinstance(table, str) or np.ndim(table) not in (1, 2):
        raise InputError(
            "covariates must be a table or an array with one row a sample, such as "
            f"participants[['Age', 'Site']], not {type(table).__name__} of shape {np.shape(table)}."
        )
    if np.ndim(table) == 1:
        return [(getattr(table, "name", None) or 0, table)]
    # A list of rows may mix numbers and text, which a common type would turn all into text.
    return list(enumerate(np.asarray(table, dtype=object if isinstance(table, list) else None).T))


def _orthogonal(columns: list[np.ndarray], samples: int) -> Float[np.ndarray, "n k"]:
    varying = [column - column.mean() for column in columns if np.ptp(column) > 0]
    if not varying:
        return np.ones((samples, 1))
    matrix = np.column_stack([column / np.abs(column).max() for column in varying])
    variances, directions = (np.asarray(part) for part in pca.from_samples(matrix))
    kept = variances > 1e-14 * variances[0]
    spanning = matrix @ directions[:, kept] * np.sqrt(samples / variances[kept])[None]
    return np.column_stack([np.ones(samples), spanning])


def _confound_series(confounds: Any, samples: int, points: int) -> list[np.ndarray]:
    """An array is (n, k, T) and a list holds T x k tables, unless only the other reading fits."""
    if isinstance(confounds, str) or not hasattr(confounds, "__len__"):
        raise InputError("confounds must be an (n, k, T) array, or a list of T x k tables.")
    if len(confounds) != samples or hasattr(confounds, "columns"):
        raise InputError(
            f"confounds must have one entry for each of the {samples} samples: an (n, k, T) "
            "array, or a list of T x k tables."
        )
    series = []
    for index, entry in enumerate(confounds):
        what = f"The confounds of sample {index} (from 0)"
        values = np.atleast_2d(as_numbers(entry, what))
        fits = [length == points for length in values.shape]
        tall = fits[0] if fits[0] != fits[-1] else isinstance(confounds, list | tuple)
        values = values.T if tall and np.ndim(entry) > 1 else values
        if values.ndim != 2 or not np.isfinite(values).all():
            raise InputError(
                f"{what} must be a table of finite numbers. fMRIPrep leaves the first row of its "
                "derivatives empty: fill that with 0."
            )
        series.append(values)
    return series
