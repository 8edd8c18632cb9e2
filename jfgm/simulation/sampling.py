"""Draw curves from a model."""

import inspect
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jfgm.core.checks import is_traced
from jfgm.core.errors import InputError
from jfgm.core.memory import require_memory
from jfgm.simulation.models import MODELS, Model
from jfgm.simulation.population import Population


@dataclass(frozen=True, eq=False)
class Simulation:
    """Simulated curves with the truth behind them.

    Attributes:
        curves: the noisy observations.
        grid: their time points, 1/T, ..., 1.
        adjacency: the true graph.
        population: the law of the curves, from which `simulate` can draw again.
    """

    curves: Float[Array, "n p T"]
    grid: Float[np.ndarray, " T"]
    adjacency: Bool[np.ndarray, "p p"]
    population: Population

    @property
    def basis(self) -> Float[np.ndarray, "T K"]:
        """The true basis functions on the grid."""
        return self.population.basis(self.grid, self.population.components)

    @property
    def notes(self) -> tuple[str, ...]:
        """Caveats about this draw, as text."""
        return self.population.notes


def simulate(
    model: str | Model | Population,
    key: PRNGKeyArray | int,
    n: int = 100,
    p: int | None = None,
    *,
    time_points: int = 100,
    noise: float | None = None,
    **options: Any,
) -> Simulation:
    """Draw the curves of `n` subjects at `p` nodes.

    Args:
        model: a name in `jfgm.simulation.MODELS`, a function ``(random, p) -> Population``, or a
            population.
        key: a JAX key, or an integer that stands for ``jax.random.key(integer)``. It fixes the
            draw on every machine; the graph does not depend on `n`, `time_points` or `noise`.
        n: the number of subjects.
        p: the number of nodes; 50 unless `model` is a population.
        time_points: the size of the grid (T).
        noise: the standard deviation of the observation noise, in place of the model's.
        **options: passed to the model.

    Sampling runs on the host in float64, so this function cannot be traced.
    """
    if p is None:
        p = len(model.adjacency) if isinstance(model, Population) else 50
    for name, value, least in (("n", n, 1), ("p", p, 2), ("time_points", time_points, 2)):
        if not isinstance(value, Integral) or value < least:
            raise InputError(f"{name} must be an integer of at least {least}, not {value!r}")
    require_memory(
        8 * int(n) * int(p) * int(time_points),
        f"A simulation of {n} subjects, {p} nodes and {time_points} time points",
        "Use a smaller n, p or time_points.",
    )
    # RandomState, unlike Generator, keeps its streams across NumPy versions.
    for_model, for_scores, for_noise = (
        np.random.RandomState(np.random.PCG64(seed))
        for seed in np.random.SeedSequence(_entropy(key)).spawn(3)
    )
    population = _population(model, for_model, p, options)
    noise = population.noise if noise is None else noise
    if not 0 <= noise < np.inf:
        raise InputError(f"noise must be finite and not negative, not {noise!r}")

    grid = np.arange(1, time_points + 1) / time_points
    basis = population.basis(grid, population.components)
    scores = population.mix(for_scores.standard_normal((n, p, population.components)))
    curves = np.empty((n, p, time_points), jax.dtypes.canonicalize_dtype(float))
    for subject, own in zip(curves, scores, strict=True):
        subject[:] = own @ basis.T + for_noise.normal(0, noise, subject.shape)
    return Simulation(jax.device_put(curves), grid, population.adjacency.copy(), population)


def _population(
    model: str | Model | Population, random: np.random.RandomState, p: int, options: dict[str, Any]
) -> Population:
    if isinstance(model, str) and model in MODELS:
        model = MODELS[model]
    if isinstance(model, Population):
        if options:
            raise InputError(f"a population takes no options, but got {', '.join(options)}")
        population = model
    elif callable(model):
        try:
            inspect.signature(model).bind(random, p, **options)
        except TypeError as error:
            raise InputError(f"the model cannot be called with these options: {error}") from None
        population = model(random, p, **options)
    else:
        raise InputError(f"unknown model {model!r}; choose from {', '.join(MODELS)}")
    if len(population.adjacency) != p:
        raise InputError(f"p is {p}, but the population has {len(population.adjacency)} nodes")
    return population


def _entropy(key: PRNGKeyArray | int) -> list[int]:
    try:
        words = jax.random.key_data(jax.random.key(key) if isinstance(key, Integral) else key)
    except (TypeError, ValueError) as error:
        raise InputError(f"key must be a JAX key or an integer, not {key!r}") from error
    if is_traced(words) or words.ndim != 1:
        raise InputError("simulate takes one concrete key; call it outside jit and vmap")
    return np.asarray(words).tolist()
