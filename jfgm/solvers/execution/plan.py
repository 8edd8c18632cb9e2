"""Choices made before tracing: the solver, the schedule and the chunk sizes."""

import dataclasses
import math
from typing import Any, Literal

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Int

from jfgm.core.arrays import is_traced
from jfgm.core.checks import check_choice
from jfgm.core.errors import InputError
from jfgm.core.machine.devices import Devices, items_that_fit, on_cpu
from jfgm.solvers.admm import ADMM
from jfgm.solvers.base import Solver
from jfgm.solvers.penalty import is_euclidean
from jfgm.solvers.problem import Scalar
from jfgm.solvers.proximal_gradient import ProximalGradient
from jfgm.solvers.regressions import Regressions

Schedule = Literal["scan", "vmap"]

SOLVERS = {"admm": ADMM, "proximal_gradient": ProximalGradient}
MAX_STEPS = 10_000
# Arrays of the coefficients' size that one regression keeps alive.
ARRAYS_A_SOLVE = 14
# Results are gathered from the chunks and transposed, so this many copies can be alive.
RESULT_COPIES = 3
# Fewer lanes starve the matrix products; more fall out of the cache and wait for stragglers.
# Products with a small design are not worth a second core, and are fastest with few lanes.
CPU_LANES, LANES_OF_ONE_CORE, SMALL_DESIGN_BYTES = 64, 12, 1.5e5
CPU_CHUNK_BYTES, LEAST_CPU_CHUNK = 1e8, 160
MOST_THREADS = 16
OWN_DESIGN_TILE = 4
# (size, least groups, least lambdas). Gathered groups run at a third of the shared design's rate,
# so they pay only when far fewer; and a short path is past the smallest set at once.
WORKING_SETS = ((8, 32, 20), (24, 200, 1), (96, 500, 1))
# FPCA-gY's nodes share the design of all coordinates, if it is at most this many times as wide.
WIDEST_SHARED = 4
# The full solver narrows it to each node's own, if a few of those stay in a CPU's cache.
NARROWED_AT_ONCE, MOST_NARROWED_BYTES = 4, 6e5
# Below this many operations an iteration, an accelerator waits on launches, not arithmetic.
ACCELERATOR_IDLE_FLOPS = 1e9


class Plan(eqx.Module):
    """How to solve a `Regressions`. Only the static fields cause a new compilation."""

    solver: Solver
    tol: Scalar
    max_steps: Int[Array, ""]
    keep_coef: bool = eqx.field(static=True)
    working_sets: tuple[int, ...] = eqx.field(static=True)
    responses_at_once: int = eqx.field(static=True)
    lanes: int | None = eqx.field(static=True)  # how many of those iterate together; None: all
    lambdas_at_once: int | None = eqx.field(static=True)  # None: one after another, warm
    devices: Devices | None = eqx.field(static=True)
    memory_gb: float | None = eqx.field(static=True)
    solves_a_tile: int = eqx.field(static=True)  # how many are differentiated together
    own_designs: bool = eqx.field(static=True)  # whether each response's design is written out
    narrows: bool = eqx.field(static=True)  # whether the full solver takes NarrowedDesigns
    checks_rotations: bool = eqx.field(static=True)  # traced ones may turn out to need that
    calls_at_once: int = eqx.field(static=True)  # threads that memory has room for

    def on_own_designs(self) -> "Plan":
        alone: dict[str, Any] = {"working_sets": (), "responses_at_once": 1, "lanes": None}
        own: dict[str, Any] = {"own_designs": True, "narrows": False, "checks_rotations": False}
        return dataclasses.replace(self, **alone, **own)

    @property
    def replicates_in_turn(self) -> bool:
        """Whether `vmap` should loop: a batch would wait for its slowest, outside the cache."""
        return self.lanes is not None or bool(self.working_sets) or self.narrows


def make_plan(
    regressions: Regressions,
    *,
    solver: Solver | str | None,
    tol: float | Scalar,
    max_steps: int,
    keep_coef: bool,
    schedule: Schedule | None = None,
    devices: Devices | None = None,
    memory_gb: float | None = None,
) -> Plan:
    """Settings for the back end and the memory budget; refuses what cannot fit."""
    check_choice("schedule", schedule, (None, "scan", "vmap"))
    subjects, groups, coordinates = regressions.x.shape
    responses, length = regressions.lambdas.shape
    entries, width = math.prod(regressions.block_shape), regressions.block_shape[1]
    item = regressions.x.dtype.itemsize
    cpu = on_cpu(devices)
    confined = solver is None and is_euclidean(regressions.penalty) and not regressions.diagonal
    confined &= coordinates <= WIDEST_SHARED * width
    unchecked = confined and is_traced(regressions.rotations)
    if confined and regressions.rotations is not None and not unchecked:
        confined = bool(regressions.has_orthonormal_rotations())
    shared = regressions.rotations is None or confined

    if schedule is None:
        idle = 4 * subjects * entries * responses * length < ACCELERATOR_IDLE_FLOPS
        schedule = "vmap" if idle and not cpu else "scan"
    restrict = cpu and shared and solver is None and schedule == "scan"
    narrows = restrict and regressions.rotations is not None
    narrows &= narrowing_pays(subjects, groups * width, item)
    widening = 1 if regressions.rotations is None else coordinates / width
    working_sets = working_sets_for(groups, widening, length) if restrict else ()

    results = RESULT_COPIES * responses * length * (groups + keep_coef * entries)
    design = 4 * regressions.x.size
    iterate = entries * coordinates // width if confined else entries
    each = item * (ARRAYS_A_SOLVE * iterate + (0 if shared else design))
    room = items_that_fit(
        f"Solving {responses} regressions on {groups} groups at {length} lambdas",
        fixed=item * (results + design),
        each=each,
        memory_gb=memory_gb,
        devices=devices,
    )
    most = min(room, max(LEAST_CPU_CHUNK, int(CPU_CHUNK_BYTES // each))) if cpu else room
    at_once = 1 if cpu and not shared else min(most, responses)
    lanes = LANES_OF_ONE_CORE if item * regressions.x.size < SMALL_DESIGN_BYTES else CPU_LANES
    in_turns = cpu and schedule == "scan" and not narrows and at_once > 1.5 * lanes
    together = min(most // at_once, length) if schedule == "vmap" else None
    tile = min(lanes, most) if cpu else at_once * (together or 1)
    if regressions.rotations is not None:
        tile = min(OWN_DESIGN_TILE, most) if cpu else 1
    return Plan(
        solver=_as_solver(solver),
        tol=_scalar(tol, regressions.x.dtype),
        max_steps=_scalar(max_steps, np.int32),
        keep_coef=keep_coef,
        working_sets=working_sets,
        responses_at_once=at_once,
        lanes=lanes if in_turns else None,
        lambdas_at_once=together,
        devices=tuple(devices) if devices else None,
        memory_gb=memory_gb,
        solves_a_tile=tile,
        own_designs=not shared,
        narrows=narrows,
        checks_rotations=unchecked,
        calls_at_once=min(room // at_once, MOST_THREADS),
    )


def working_sets_for(groups: int, widening: float, length: int) -> tuple[int, ...]:
    """The sizes that pay. The shared design has `widening` times the columns of a gathered one."""
    return tuple(
        size
        for size, least_groups, least_lambdas in WORKING_SETS
        if groups * widening >= least_groups and groups > 2 * size and length >= least_lambdas
    )


def narrowing_pays(rows: int, columns: int, itemsize: int) -> bool:
    """Whether a few nodes' own designs, each of this size, stay in a CPU's cache."""
    return itemsize * rows * columns <= MOST_NARROWED_BYTES


def _scalar(value: Any, dtype: Any) -> Array:
    """As an array, without the small program that `jnp.asarray` would compile."""
    return value.astype(dtype) if is_traced(value) else jax.device_put(np.asarray(value, dtype))


def _as_solver(solver: Solver | str | None) -> Solver:
    if isinstance(solver, Solver):
        return solver
    if solver is not None and solver not in SOLVERS:
        raise InputError(f"solver must be a Solver or one of {list(SOLVERS)}, got {solver!r}")
    return SOLVERS[solver or "admm"]()
