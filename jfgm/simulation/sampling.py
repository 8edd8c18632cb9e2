"""Draw curves from a model."""

import inspect
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from jfgm.core.arrays import is_traced
from jfgm.core.errors import InputError
from jfgm.simulation.mixing import traceable
from jfgm.simulation.models import MODELS, Model
from jfgm.simulation.population import (
    Population,
    Simulation,
    as_key,
    check_noise,
    check_sizes,
    even_grid,
)


def build_population(
    model: str | Model | Population,
    seed: PRNGKeyArray | int = 0,
    p: int | None = None,
    **options: Any,
) -> Population:
    """Build a model's law on the host, for `Population.sample` to draw from under `jit` and `vmap`.

    Args:
        model: A name in `jfgm.simulation.MODELS`, a function ``(random, p) -> Population``, or a
            population. `jfgm.simulate` lists the names.
        seed: An integer or a concrete JAX key. It fixes the graph of a model whose graph is random
            (C and D): the one that `jfgm.simulate` draws from the same seed.
        p: The number of nodes; 50 unless `model` is a population.
        **options: Passed to the model.

    Returns:
        The `Population`, a pytree. A `mix` written in NumPy is replaced by its (pK, pK) matrix.

    Example:
        >>> import jax
        >>> from jfgm.simulation import build_population
        >>> population = build_population("A", p=4)
        >>> keys = jax.random.split(jax.random.key(0), 3)
        >>> jax.vmap(lambda key: population.sample(key, n=20))(keys).curves.shape
        (3, 20, 4, 100)
    """
    p = _nodes(model, p)
    check_sizes(p=p)
    population = _population(model, _streams(seed)[0], p, options)
    return replace(population, mix=traceable(population.mix, p, population.components))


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
    """Draw the curves of `n` subjects at `p` nodes, with a known graph.

    With Gaussian scores a from the model, its K functions phi, and independent standard normals e::

        X_ij(t) = sum over m of a_ijm phi_m(t) + noise * e_ijt,    t = 1/T, ..., 1

    Sampling runs on the host in float64, so this function cannot be traced. Under `jit` or `vmap`,
    use `build_population` and `Population.sample`.

    Args:
        model: A name in `jfgm.simulation.MODELS`, a population, or a function
            ``(random, p) -> Population`` of a NumPy ``RandomState``. The paper's models are "A"
            (banded), "B" (partly banded), "C" (hubs) and "D" (random). "lagged" is a chain whose
            links shift the phase, and in "own_bases" each node has a basis of its own.
        key: A JAX key, or an integer that stands for ``jax.random.key(integer)``. It fixes the draw
            on every machine; the graph does not depend on `n`, `time_points` or `noise`.
        n: The number of subjects.
        p: The number of nodes; 50 unless `model` is a population.
        time_points: The size of the grid (T).
        noise: The standard deviation of the observation noise, in place of the model's.
        **options: Passed to the model; see ``help(jfgm.simulation.MODELS[name])``.

    Returns:
        A `Simulation`: `curves` (n, p, T), their `grid` (T,), the true `adjacency` (p, p), and any
        `notes` on the draw.

    Example:
        >>> import jfgm
        >>> sim = jfgm.simulate("A", 0, n=20, p=5, time_points=30)
        >>> sim.curves.shape
        (20, 5, 30)
        >>> sim.adjacency[0].tolist()
        [False, True, True, False, False]
    """
    p = _nodes(model, p)
    check_sizes(n, p, time_points)
    for_model, for_scores, for_noise = _streams(key)
    population = _population(model, for_model, p, options)
    noise = population.noise if noise is None else noise
    check_noise(noise)

    grid = even_grid(time_points)
    basis = population.basis(grid, population.components)
    scores = population.mix(for_scores.standard_normal((n, p, population.components)))
    curves = np.empty((n, p, time_points), jax.dtypes.canonicalize_dtype(float))
    for subject, own in zip(curves, scores, strict=True):
        subject[:] = own @ basis.T + for_noise.normal(0, noise, subject.shape)
    return Simulation(jax.device_put(curves), grid, np.array(population.adjacency), population)


def _nodes(model: str | Model | Population, p: int | None) -> int:
    if p is not None:
        return p
    return len(model.adjacency) if isinstance(model, Population) else 50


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
        if not isinstance(population, Population):
            raise InputError(
                f"a model must return a Population, not {type(population).__name__}; "
                "Population.from_precision makes one"
            )
    else:
        raise InputError(f"unknown model {model!r}; choose from {', '.join(MODELS)}")
    if len(population.adjacency) != p:
        raise InputError(f"p is {p}, but the population has {len(population.adjacency)} nodes")
    return population


def _streams(key: PRNGKeyArray | int) -> list[np.random.RandomState]:
    """Independent streams for the model, the scores and the noise."""
    with jax.ensure_compile_time_eval():  # so that a fixed seed stays concrete inside jit
        words = jax.random.key_data(as_key(key))
    if is_traced(words):
        raise InputError(
            "simulate and build_population run on the host, and need a concrete key. Build the "
            "population outside jit and vmap, and call its sample(key) inside."
        )
    # RandomState, unlike Generator, keeps its streams across NumPy versions.
    seeds = np.random.SeedSequence(np.asarray(words).tolist()).spawn(3)
    return [np.random.RandomState(np.random.PCG64(seed)) for seed in seeds]
