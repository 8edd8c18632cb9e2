"""Run an experiment's missing replicates, and read its results back."""

import os
import platform
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Any

import jax
import pandas as pd
from tqdm import tqdm

from experiments.design import Cell, Experiment, Method
from experiments.store import Record, Store
from jfgm.core.errors import InputError
from jfgm.simulation import Simulation


def run(
    experiment: Experiment,
    folder: str | os.PathLike[str],
    *,
    shard: tuple[int, int] = (1, 1),
    warm: bool = False,
) -> None:
    """Compute and store what `folder` lacks, replicate by replicate so that settings fill evenly.

    Args:
        experiment: what to run.
        folder: where results are kept. A killed run loses only the result in flight.
        shard: ``(i, N)`` takes the i-th of N shares of the replicates, counting from 1.
        warm: repeat a run that had to compile, so that its time leaves compilation out.
    """
    index, shards = shard
    if not 1 <= index <= shards:
        raise InputError(f"a shard is i/N with i from 1 to N, not {index}/{shards}")
    store = Store(Path(folder))
    writer = f"-shard-{index}-of-{shards}" if shards > 1 else ""
    cells = [(cell, store.load(cell)) for cell in experiment.cells()]
    jobs = [
        (cell, replicate)
        for replicate in range(experiment.replicates)
        for cell, stored in cells
        if replicate < experiment.count(cell)
        and replicate not in stored
        and (replicate + experiment.settings.index(cell.setting)) % shards == index - 1
    ]
    with tqdm(total=len(jobs), unit="fit", disable=None if jobs else True, smoothing=0) as bar:
        for (setting, replicate), group in groupby(jobs, lambda job: (job[0].setting, job[1])):
            simulation = setting.draw(replicate)
            for cell, _ in group:
                bar.set_description(f"{cell.method.name} {setting.model} p={setting.p}")
                record = measure(cell.method, simulation)
                if warm and record["compiled"]:
                    record = measure(cell.method, simulation)
                for message in record.get("warnings", ()):
                    bar.write(f"warning: {bar.desc}replicate {replicate}: {message}")
                store.add(cell, {"replicate": replicate, **record}, writer)
                bar.update()


def measure(method: Method, simulation: Simulation) -> Record:
    """One result, with what it cost and any warnings that it raised."""
    with _compilations() as compilations, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        wall, processor = time.perf_counter(), time.process_time()
        result = jax.device_get(dict(method.function(simulation, **method.options)))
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


def records(
    experiment: Experiment, folder: str | os.PathLike[str]
) -> Iterator[tuple[Cell, Record]]:
    """The stored records that belong to the experiment, even those beyond a method's limit."""
    store = Store(Path(folder))
    for cell in experiment.cells():
        for replicate, record in store.load(cell).items():
            if replicate < experiment.replicates:
                yield cell, record


def results(experiment: Experiment, folder: str | os.PathLike[str]) -> pd.DataFrame:
    """A row a stored replicate: its setting, method and cost, and a column a key of its result."""
    rows = [
        {
            "model": cell.setting.model,
            "p": cell.setting.p,
            "n": cell.setting.n,
            **cell.setting.options,
            "method": cell.method.name,
            **{key: value for key, value in record.items() if key != "result"},
            **record["result"],
        }
        for cell, record in records(experiment, folder)
    ]
    return pd.DataFrame(rows, columns=None if rows else ["model", "p", "n", "method", "replicate"])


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


@contextmanager
def _compilations() -> Iterator[list[str]]:
    events: list[str] = []

    def listen(event: str, duration_secs: float, **_: Any) -> None:
        if event.endswith("backend_compile_duration"):
            events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield events
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
