"""The variable of a group study as terms of a linear model, checked against what else is known."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jfgm.core.checks import sample_labels
from jfgm.core.errors import InputError, listing
from jfgm.inference.algebra import outer
from jfgm.inference.data.nuisance import FEW_CLUSTERS, LEAST_SUBJECTS, Nuisance, covariate_columns

# With less of its variance left by the covariates, a term is only rounding.
_COLLINEAR = 1e-6


class Variable(NamedTuple):
    """A number, a factor, or the interaction of two of those.

    Attributes:
        name: What to call it.
        values: Each sample's number, or its level as text.
        levels: A factor's levels, the reference first; empty for a number.
        terms: The number in its standard deviations, or an indicator of each further level.
        unit: The standard deviation of a number, and one for a factor.
        parts: The two variables of an interaction, whose terms are the products of theirs.
    """

    name: str
    values: np.ndarray
    levels: tuple[str, ...]
    terms: Float[np.ndarray, "n k"]
    unit: float = 1.0
    parts: tuple["Variable", ...] = ()

    @classmethod
    def of(cls, variable: Any, samples: int, role: str = "variable") -> "Variable":
        """Text, truth values, categories and numbers that take only two values are factors."""
        if np.ndim(variable) == 2 and np.shape(variable)[1] == 1:
            variable = variable.iloc[:, 0] if hasattr(variable, "iloc") else np.ravel(variable)
        name = getattr(variable, "name", None)
        name = role if name is None else str(name)
        sample_labels(variable, samples, f"The {role}")
        cells = np.asarray(variable, dtype=object).tolist()
        categories = getattr(getattr(variable, "dtype", None), "categories", None)
        is_text = any(isinstance(cell, str | bytes) for cell in cells)
        distinct = set(map(_label, cells)) if is_text else set(cells)
        if len(distinct) < 2:
            raise InputError(f"The {role} is {cells[0]!r} for every sample, so nothing can vary.")
        if categories is None and not is_text and len(distinct) > 2:
            (numbers,) = covariate_columns({name: cells}, samples)
            unit = float(numbers.std())
            return cls(name, numbers, (), (numbers[:, None] - numbers.mean()) / unit, unit)
        order = sorted(distinct) if categories is None else [c for c in categories if c in cells]
        levels, values = tuple(map(_label, order)), np.array([_label(cell) for cell in cells])
        return cls(name, values, levels, 1.0 * (values[:, None] == np.array(levels[1:])[None]))

    def crossed(self, other: "Variable") -> "Variable":
        """The interaction. That of two factors has their cells as its levels."""
        first, second = (part.terms - part.terms.mean(axis=0) for part in (self, other))
        terms, unit = outer(first, second).reshape(len(first), -1), self.unit * other.unit
        values, levels = (
            unit * terms[:, 0],
            tuple(map(" & ".join, product(self.levels, other.levels))),
        )
        if levels:
            values = np.array(list(map(" & ".join, zip(self.values, other.values, strict=True))))
        return Variable(f"{self.name} x {other.name}", values, levels, terms, unit, (self, other))

    @property
    def contrasts(self) -> Float[np.ndarray, "J k"]:
        """What is tested: of three levels or more, each against the rest, whichever is first."""
        if self.parts:
            return np.kron(*(part.contrasts for part in self.parts))
        if (count := self.terms.shape[1]) == 1:
            return np.eye(1)
        shares = np.append(1 - self.terms.mean(axis=0).sum(), self.terms.mean(axis=0))
        return ((np.eye(count + 1) - shares[None]) / (1 - shares[:, None]))[:, 1:]

    @property
    def term_names(self) -> tuple[str, ...]:
        if self.parts:
            return tuple(
                map("({0[0]}) x ({0[1]})".format, product(*(x.term_names for x in self.parts)))
            )
        if not self.levels:
            return (self.name,)
        return tuple(f"{self.name}: {level} - {self.levels[0]}" for level in self.levels[1:])

    def added_to(self, nuisance: Nuisance) -> Nuisance:
        """The nuisance of the mean curves, which includes the variable.

        A variable whose effect or standard error these samples cannot give is refused.
        """
        lone = [
            level for level in self.levels if len(set(nuisance.clusters[self.values == level])) < 2
        ]
        if lone:
            units = "stretches of time" if nuisance.serial else "subjects or clusters"
            count = "only one" if set(lone) <= set(self.values) else "at most one"
            raise InputError(
                f"Each level of {self.name} needs at least 2 independent {units}, "
                f"but there is {count} for {listing(lone)}. Merge levels or leave those samples "
                "out; if the values are measurements, pass them as numbers."
            )
        centred = self.terms - self.terms.mean(axis=0)
        left = centred - nuisance.regressors @ (nuisance.regressors.T @ centred) / len(centred)
        left /= np.linalg.norm(centred, axis=0)
        if np.linalg.svd(left, compute_uv=False).min() ** 2 < _COLLINEAR:
            if any(note.startswith(FEW_CLUSTERS) for note in nuisance.notes):
                raise InputError(
                    f"{self.name} varies only between clusters, and there are fewer than "
                    f"{LEAST_SUBJECTS} of those, so its effect cannot be told from theirs."
                )
            raise InputError(
                f"The covariates determine {self.name}, or a difference between its levels, so "
                "its effect cannot be told from theirs. Leave that covariate out."
            )
        columns = np.hstack([nuisance.regressors[:, 1:], self.terms])
        return nuisance._replace(
            regressors=Nuisance.of(len(columns), 0, columns, None, nuisance.clusters).regressors
        )


def share_left(regressors: Float[np.ndarray, "n c"], terms: Float[np.ndarray, "n k"]) -> float:
    """The share of the terms' effects on the strengths that outlasts removing the mean curves.

    With the residual maker M = I - H, sample i's residual curves are sum_j M_ij X_j. So its
    strength is the mean of all samples' strengths, with the weights M_ij^2 / M_ii. `regressors` are
    the `Nuisance`'s without the terms.
    """
    nuisance = regressors / len(regressors) ** 0.5
    own = terms - nuisance @ (nuisance.T @ terms)
    basis = np.hstack([nuisance, np.linalg.qr(own)[0]])
    leverages = np.sum(basis**2, axis=1, keepdims=True)
    # The sum over j of H_ij^2 t_j, without an n x n matrix.
    spread = [np.sum(basis @ (basis.T @ (basis * term[:, None])) * basis, 1) for term in terms.T]
    mixed = (terms * (1 - 2 * leverages) + np.transpose(spread)) / np.maximum(1 - leverages, 1e-6)
    return float(np.trace(np.linalg.pinv(own) @ mixed) / terms.shape[1])


def _label(cell: Any) -> str:
    """A table's 1.0 is the level 1."""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
