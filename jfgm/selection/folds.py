"""Held-out error of ridge refits on many supports, in batches of fixed shape."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jfgm.core.refit import solve_ridge

Errors = Callable[[Int[Array, " B"], Bool[Array, "B K"]], Float[Array, " B"]]


class Folds(NamedTuple):
    """Contiguous folds as rows of subjects, padded with the number of an extra, zero subject."""

    train: Int[np.ndarray, "F train"]
    test: Int[np.ndarray, "F test"]
    sizes: Int[np.ndarray, " F"]


def contiguous_folds(subjects: int, count: int) -> Folds:
    tests = np.array_split(np.arange(subjects), count)
    trains = [np.setdiff1d(np.arange(subjects), test) for test in tests]

    def padded(parts: list[np.ndarray]) -> np.ndarray:
        width = max(map(len, parts))
        return np.array([np.pad(p, (0, width - len(p)), constant_values=subjects) for p in parts])

    return Folds(padded(trains), padded(tests), np.array([len(test) for test in tests]))


def fold_errors(
    x: Float[Array, "n K M"],
    y: Float[Array, "n C Q"],
    train: Int[Array, " train"],
    test: Int[Array, " test"],
    ridge: Float[Array, ""],
    capacity: int | None,
) -> Errors:
    """A function from responses and their supports to their squared errors on one fold.

    Supports of up to `capacity` groups use the normal equations; with None, larger ones use the
    subjects' kernel. Each form is used where it has full rank, as float32 needs.
    """
    x_train, x_test, y_train, y_test = (
        jnp.take(array, rows, axis=0, mode="fill", fill_value=0).transpose(1, 2, 0)
        for array in (x, y)
        for rows in (train, test)
    )

    def by_normal_equations(response: Int[Array, ""], support: Bool[Array, " K"]) -> Array:
        assert capacity is not None
        present, groups = lax.top_k(support.astype(x.dtype), capacity)
        seen, unseen = (
            lax.collapse(part[groups] * present[:, None, None], 0, 2) for part in (x_train, x_test)
        )
        coef = solve_ridge(_inner(seen, seen), _inner(y_train[response], seen), ridge)
        fitted = jnp.matmul(coef, unseen, precision="highest")
        return jnp.sum((y_test[response] - fitted) ** 2)

    if capacity is not None:
        return jax.vmap(by_normal_equations)

    kernels = [
        jnp.einsum("kma,kmb->kab", part, x_train, precision="highest") for part in (x_train, x_test)
    ]

    def by_kernel(response: Int[Array, ""], support: Bool[Array, " K"]) -> Array:
        seen, unseen = (
            jnp.tensordot(support.astype(x.dtype), part, 1, precision="highest") for part in kernels
        )
        fitted = _inner(solve_ridge(seen, y_train[response], ridge), unseen)
        return jnp.sum((y_test[response] - fitted) ** 2)

    return jax.vmap(by_kernel)


def _inner(a: Float[Array, "A rows"], b: Float[Array, "B rows"]) -> Float[Array, "A B"]:
    return jnp.einsum("ar,br->ab", a, b, precision="highest")
