"""The default's public functions of arrays, and how they run under a transformation."""

import hashlib
import pickle
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from jfgm.core.arrays import is_traced
from jfgm.core.checks import check_min_correlation
from jfgm.core.errors import InputError, listing, warn
from jfgm.core.machine.compiling import is_transformed
from jfgm.core.machine.devices import Devices
from jfgm.curves import Curves
from jfgm.inference.data.nuisance import Nuisance, stretches_of
from jfgm.inference.pipeline import PairTests, Source, estimate, select, unmet, without_nuisance
from jfgm.inference.structure import Choices, edits, structure_of
from jfgm.projection import FPCA, project
from jfgm.projection.quadrature import unit_grid


def pair_tests(
    curves: Float[Any, "n p T"],
    choices: Choices | None = None,
    *,
    covariates: Any = None,
    confounds: Any = None,
    clusters: Any = None,
    min_correlation: Float[Any, ""] = 0.0,
    projection: Any = None,
    devices: Devices | None = None,
    grid: Any = None,
) -> PairTests:
    """Test every pair of nodes for conditional dependence, as `jfgm.fit` does.

    Given the `choices` of an earlier result, this works under ``jit``, ``vmap`` and ``grad``, alone
    or nested, in the curves, in `min_correlation` and in the parameters of `projection`. It does
    not warn of the data's flaws: `jfgm.fit` does.

    Args:
        curves: A complete (n, p, T) array, or `Curves`, which bring their grid and clusters.
        choices: What is fixed beforehand. The rest is chosen from the data, on the host.
        covariates: As in `jfgm.fit`. They cannot be traced, nor can the next two or `grid`.
        confounds: As in `jfgm.fit`.
        clusters: As in `jfgm.fit`.
        min_correlation: Test whether each dependence exceeds this size.
        projection: Anything that `jfgm.project` takes, in place of the basis chosen from the data.
        devices: Share the samples between these devices.
        grid: The T time points, for a `projection` or a coupling of your own.

    Returns:
        The (p, p) statistics of all pairs, with the choices that were made.

    Example:
        >>> import jax
        >>> import jfgm
        >>> curves = jfgm.simulate("D", 0, n=60, p=4, time_points=20).curves
        >>> choices = jfgm.inference.pair_tests(curves).choices
        >>> def strength(x):
        ...     return jfgm.inference.pair_tests(x, choices).correlations[0, 1]
        >>> jax.grad(strength)(curves).shape
        (60, 4, 20)
    """
    if isinstance(curves, Curves):
        grid = curves.grid if grid is None else grid
        clusters = curves.clusters if clusters is None else clusters
    values, choices = _checked(curves), Choices() if choices is None else choices
    if not isinstance(choices, Choices):
        raise InputError(
            "choices must be a jfgm.inference.Choices, such as pair_tests(curves).choices, not "
            f"{type(choices).__name__}."
        )
    if not is_traced(min_correlation):
        check_min_correlation(min_correlation)
    stretches = stretches_of(curves, clusters)
    nuisance = Nuisance.of(len(values), values.shape[2], covariates, confounds, clusters, stretches)
    grid, devices = _checked_grid(grid, values.shape[2]), tuple(devices) if devices else None
    transformed = is_transformed((values, min_correlation)) or _is_traced(projection, values, grid)
    if (structure := structure_of(choices)) is None:
        if transformed:
            edited = f"The choices' {listing(edits(choices))} was edited. " * bool(edits(choices))
            raise InputError(
                f"{edited}Under jit, vmap or grad the discrete choices cannot be made. Make them "
                "first on concrete curves, choices = pair_tests(curves, choices).choices, and pass "
                "them in."
            )
        source = Source(values, nuisance, projection, grid, devices)
        return _selected(source, choices, min_correlation)
    structure.check_shape(values.shape)
    fixed = _Constants(nuisance, grid), devices, choices
    if not transformed:
        return _estimated(values, projection, min_correlation, *fixed)
    # A mean curve that float32 could not see past is taken out while the values are known.
    values = values if is_traced(values) else values - values.mean(axis=0, keepdims=True)
    return _as_one_program(_estimated, values, projection, min_correlation, *fixed)


def remove_nuisance(
    curves: Float[Any, "n p T"], *, covariates: Any = None, confounds: Any = None
) -> Float[Any, "n p T"]:
    """The curves less their mean and what the covariates and confounds explain, by least squares.

    Works under ``jit``, ``vmap`` and ``grad``, alone or nested, in the curves.

    Args:
        curves: A complete (n, p, T) array, or `Curves`.
        covariates: As in `jfgm.fit`. They cannot be traced.
        confounds: As in `jfgm.fit`. They cannot be traced.

    Returns:
        The (n, p, T) residual curves, in the units of `curves`.

    Example:
        >>> import numpy as np
        >>> import jfgm
        >>> age = np.arange(10.0)
        >>> curves = age[:, None, None] * np.ones((1, 2, 5))
        >>> bool(abs(jfgm.inference.remove_nuisance(curves, covariates=age)).max() < 1e-4)
        True
    """
    values = _checked(curves)
    nuisance = Nuisance.of(len(values), values.shape[2], covariates, confounds)
    if is_traced(values):
        return _as_one_program(_without_nuisance, values, _Constants(nuisance))
    with jax.ensure_compile_time_eval():
        return without_nuisance(values, nuisance)


class _Constants:
    """Host values as a static argument: equal ones find the same compiled program."""

    def __init__(self, *values: Any) -> None:
        self.values, self._digest = values, hashlib.sha256(pickle.dumps(values)).digest()

    def __hash__(self) -> int:
        return hash(self._digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Constants) and self._digest == other._digest


@eqx.filter_jit
def _as_one_program(function: Callable[..., Any], *arguments: Any) -> Any:
    """Plain `grad` and `vmap` would mix tracers with NumPy's arrays, and compile step by step."""
    return function(*arguments)


def _estimated(
    values: Any,
    projection: Any,
    least: Any,
    constants: _Constants,
    devices: Devices | None,
    choices: Choices,
) -> PairTests:
    nuisance, grid = constants.values
    return estimate(Source(values, nuisance, projection, grid, devices), choices, least)


def _without_nuisance(values: Any, constants: _Constants) -> Any:
    return without_nuisance(values, *constants.values)


def _selected(source: Source, choices: Choices, least: Any) -> PairTests:
    tests = select(source, choices).test(least).tests
    for name, note in unmet(choices, tests.choices).items():
        if name in edits(choices):
            raise InputError(note)
        if choices._record is None:
            warn(note)
    return tests


def _is_traced(projection: Any, values: Any, grid: Any) -> bool:
    """A function may also close over what is traced, which shows only in its result."""
    basis = projection.smoother if isinstance(projection, FPCA) else projection
    if any(map(is_traced, jax.tree.leaves(projection))):
        return True
    blank = np.zeros((1, 1, values.shape[2]), np.float32)
    return callable(basis) and is_traced(project(blank, basis, grid=grid).basis)


def _checked_grid(grid: Any, points: int) -> Float[np.ndarray, " T"] | None:
    if is_traced(grid):
        raise InputError("grid cannot be traced. Let the transformed function close over it.")
    unit_grid(grid, points)
    return None if grid is None else np.asarray(grid, float)


def _checked(curves: Any) -> Float[Any, "n p T"]:
    if hasattr(curves, "scan"):
        raise InputError("A Cohort is read by jfgm.fit. Here, pass an array or jfgm.read's curves.")
    try:
        values = curves if is_traced(curves) else np.asarray(curves)
    except (TypeError, ValueError) as error:
        raise InputError(f"The curves do not form one (n, p, T) array: {error}") from error
    if values.ndim != 3 or values.dtype.kind != "f" or min(values.shape[:2]) < 2 or not values.size:
        raise InputError(
            "The curves must be a floating-point array of shape (subjects, nodes, time points), "
            f"not {values.dtype} of shape {values.shape}."
        )
    if not is_traced(values) and (np.ma.is_masked(curves) or not np.isfinite(values).all()):
        raise InputError("The curves must be finite. jfgm.fit fills in missing values.")
    return values
