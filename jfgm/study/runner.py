"""Run an experiment's missing replicates."""

import os
import platform
import time
import traceback
import warnings
from collections.abc import Iterator, Mapping
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Any

import jax
import numpy as np
from tqdm import tqdm

from jfgm.core.errors import InputError
from jfgm.simulation import Simulation
from jfgm.study.description import checksum
from jfgm.study.settings import Cell, Experiment, Method, Setting
from jfgm.study.store import FAILURE, Record, Store


def run(
    experiment: Experiment,
    folder: str | os.PathLike[str],
    *,
    shard: tuple[int, int] = (1, 1),
    warm: bool = False,
) -> None:
    """Compute and store what `folder` lacks, replicate by replicate so that settings fill evenly.

    Read the results with `results`, `summary` or `auc_table`. A replicate whose model or method
    raises is stored as failed, with its error, and the run goes on. The tables count such
    replicates, and the next run tries them again.

    Args:
        experiment: What to run.
        folder: Where results are kept. A killed run loses only the result in flight.
        shard: ``(i, N)`` takes the i-th of N shares of the replicates, counting from 1.
        warm: Repeat a run that had to compile, so that its time leaves compilation out.

    Raises:
        InputError: If a model no longer draws the data behind its stored results, or if none of a
            setting's replicates could be drawn.

    Example:
        >>> from jfgm import study
        >>> from jfgm.projection import Fourier
        >>> method = study.roc_method("fourier", Fourier(3), points=10)
        >>> experiment = study.Experiment([study.Setting("A", p=6, n=40)], [method], replicates=2)
        >>> study.run(experiment, "results")
        >>> study.summary(experiment, "results")[["rule", "metric", "replicates"]].values.tolist()
        [['and', 'auc', 2], ['or', 'auc', 2]]
    """
    index, shards = shard
    if not 1 <= index <= shards:
        raise InputError(f"a shard is i/N with i from 1 to N, not {index}/{shards}")
    store = Store(Path(folder))
    writer = f"-shard-{index}-of-{shards}" if shards > 1 else ""
    cells = [(cell, store.load(cell)) for cell in experiment.cells()]
    _check_models(cells, store)
    jobs = [
        (cell, replicate)
        for replicate in range(experiment.replicates)
        for cell, stored in cells
        if replicate < experiment.count(cell)
        and (replicate not in stored or FAILURE in stored[replicate])
        and (replicate + experiment.settings.index(cell.setting)) % shards == index - 1
    ]
    drawn = [cell.setting for cell, stored in cells if any("draw" in r for r in stored.values())]
    failed, undrawn = 0, {}
    with tqdm(total=len(jobs), unit="fit", disable=None if jobs else True, smoothing=0) as bar:
        for (setting, replicate), group in groupby(jobs, lambda job: (job[0].setting, job[1])):
            own = [cell for cell, _ in group]
            found = _replicate(setting, replicate, [cell.method for cell in own], warm)
            for cell in own:
                name = f"{cell.method.name} {setting.model} p={setting.p}"
                bar.set_description(name)
                record = next(found)
                for message in record.get("warnings", ()):
                    bar.write(f"warning: {name}: replicate {replicate}: {message}")
                if FAILURE in record:
                    failed += 1
                    bar.write(f"failed: {name}: replicate {replicate}: {record[FAILURE]}")
                store.add(cell, {"replicate": replicate, **record}, writer)
                bar.update()
            if "draw" not in record:
                undrawn[experiment.settings.index(setting)] = record[FAILURE]
            elif setting not in drawn:
                drawn.append(setting)
    if failed:
        tqdm.write(f"{failed} of {len(jobs)} fits failed. The next run tries them again.")
    for place, failure in undrawn.items():
        if (setting := experiment.settings[place]) not in drawn:
            raise InputError(
                f"no replicate of {setting.label}, p={setting.p} could be drawn: {failure}"
            )


def _replicate(
    setting: Setting, replicate: int, methods: list[Method], warm: bool
) -> Iterator[Record]:
    """Each method's record of one draw, computed when it is asked for."""
    try:
        simulation = setting.draw(replicate)
    except Exception as error:
        yield from [_failure(error)] * len(methods)
        return
    draw = _fingerprint(simulation)
    for method in methods:
        record = measure(method, simulation)
        if warm and record.get("compiled"):
            record = measure(method, simulation)
        yield record | {"draw": draw}


def _failure(error: Exception) -> Record:
    place = traceback.extract_tb(error.__traceback__)[-1]
    where = f"{Path(place.filename).name}, line {place.lineno}"
    return {"result": {}, FAILURE: f"{type(error).__name__}: {error} ({where})"}


def measure(method: Method, simulation: Simulation) -> Record:
    """One result, with what it cost and any warnings that it raised; or why there is none."""
    compilations = _compilations()
    compilations.clear()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        wall, processor = time.perf_counter(), time.process_time()
        try:
            # JAX reports a failed computation only when its result is fetched.
            result = method.function(simulation, **method.options)
            result = jax.device_get(dict(result)) if isinstance(result, Mapping) else result
        except Exception as error:
            return _failure(error)
        if not isinstance(result, dict):
            raise InputError(
                f"the method {method.name} must return a dict, not {type(result).__name__}"
            )
        wall, processor = time.perf_counter() - wall, time.process_time() - processor
    record = {
        "result": result,
        "seconds": round(wall, 3),
        "core_seconds": round(processor, 3),
        "compiled": bool(compilations),
    }
    if caught:
        record["warnings"] = list(dict.fromkeys(str(warning.message) for warning in caught))
    return record


@cache
def hardware() -> str:
    """The device that JAX computes on, in words."""
    if jax.default_backend() != "cpu":
        return jax.devices()[0].device_kind
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return f"{names[0] if names else platform.machine()}, {cores} core{'s' * (cores != 1)}"


def _check_models(cells: list[tuple[Cell, dict[int, Record]]], store: Store) -> None:
    """Refuse results whose model has been edited since: its name alone cannot show that."""
    drawn: dict[tuple[str, int, int], list[float]] = {}
    for cell, stored in cells:
        for replicate in [index for index in stored if "draw" in stored[index]][:1]:
            key = (cell.setting.label, cell.setting.p, replicate)
            if key not in drawn:
                drawn[key] = _fingerprint(cell.setting.draw(replicate))
            then = stored[replicate]["draw"]
            if not np.allclose(drawn[key], then, rtol=0, atol=1e-4 * then[-1]):
                raise InputError(
                    f"the model {cell.setting.model!r} no longer draws the data behind "
                    f"{store.pattern(cell)}. Delete that, or use another name or folder. A model "
                    "must take all its random numbers from the `random` that it is given."
                )


def _fingerprint(simulation: Simulation) -> list[float]:
    """Checksums of the curves and of the graph, in units of the last entry."""
    size = np.linalg.norm(np.asarray(simulation.curves, dtype=float))
    sums = (checksum(simulation.curves), size * checksum(simulation.adjacency), size)
    return [float(f"{value:.8g}") for value in sums]


@cache
def _compilations() -> set[str]:
    """Gains an entry whenever JAX compiles. Made once, since JAX 0.7.2 cannot drop a listener."""
    events: set[str] = set()

    def listen(event: str, duration_secs: float, **_: Any) -> None:
        if event.endswith("backend_compile_duration"):
            events.add(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    return events
