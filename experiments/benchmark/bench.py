"""Run each measurement in a process of its own, and keep its result so that a run can resume.

This process never computes with JAX: a TPU admits one process at a time.
"""

import dataclasses
import functools
import hashlib
import itertools
import json
import os
import platform
import re
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from jfgm.study import write_table

ROOT = Path(__file__).resolve().parents[2]


@dataclasses.dataclass(frozen=True)
class Bench:
    """The settings of a run, as the command's options describe them."""

    out: Path
    work: Path
    adhd: Path | None
    release: Path | None
    rivals: Path | None
    peers: Sequence[str]
    cases: Sequence[str]
    allowance: float
    repeats: int
    quick: bool

    @property
    def versions(self) -> dict[str, Path]:
        """The folders that hold each jfgm to be timed."""
        return {"jfgm": ROOT} | ({"release": self.release} if self.release else {})

    def kept(self, key: Sequence[Any], measure: Callable[[], Any], *, wanted: bool = True) -> Any:
        """What is stored under `key`; else, if `wanted`, what `measure` gives; else None."""
        text = json.dumps([platform.node(), sys.executable, self.quick, *key], default=str)
        file = self.work / "measured" / f"{key[0]}-{_digest(text.encode())}.json"
        if not file.exists():
            if not wanted:
                return None
            print(f"Measuring: {key[0]}", file=sys.stderr, flush=True)
            file.parent.mkdir(parents=True, exist_ok=True)
            file.with_suffix(".part").write_text(json.dumps(measure()))
            file.with_suffix(".part").replace(file)
        return json.loads(file.read_text())

    def job(
        self,
        name: str,
        *arguments: Any,
        code: Path = ROOT,
        of: str = "",
        wanted: bool = True,
        turn: int = 0,
    ) -> Any:
        """The kept result of a function in `jobs`. An edit of `code`/jfgm/`of` outdates it."""
        key = (name, turn, *arguments, fingerprint(code / "jfgm" / of))
        return self.kept(key, lambda: run_job(name, *arguments, code=code), wanted=wanted)

    def in_turns(self, measures: Mapping[str, Callable[..., Any]]) -> dict[str, list[Any]]:
        """Each measure's result in each `turn`, so that all see the same changes of load.

        A measure gives None for a turn that it has neither kept nor been asked to take.
        """
        found: dict[str, list[Any]] = {}
        for turn, name in itertools.product(range(self.repeats), measures):
            if (result := measures[name](turn=turn)) is not None:
                found.setdefault(name, []).append(result)
        return found

    def inputs(self, name: str, maker: str, *arguments: Any) -> Path:
        """A folder of inputs, filled by a function in `jobs` unless it is already complete."""
        folder = self._folder(name, arguments)
        if not self.has_inputs(name, *arguments):
            folder.mkdir(parents=True, exist_ok=True)
            run_job(maker, folder, *arguments)
            (folder / ".complete").touch()
        return folder

    def has_inputs(self, name: str, *arguments: Any) -> bool:
        return (self._folder(name, arguments) / ".complete").exists()

    def _folder(self, name: str, arguments: tuple[Any, ...]) -> Path:
        return self.work / "inputs" / f"{name}-{_digest(repr(arguments).encode())}"

    @functools.cached_property
    def machine(self) -> dict[str, Any]:
        return self.kept(
            ("machine", os.environ.get("JAX_PLATFORMS", "")), lambda: run_job("machine")
        )

    def write(self, name: str, table: pd.DataFrame, caption: str, **options: Any) -> None:
        stem = self.out / f"benchmark_{name}"
        where = f"On {self.machine['hardware']}, JAX {self.machine['jax']}."
        write_table(table, stem, caption=f"{caption} {where}", **options)
        print(stem.with_suffix(".md").read_text(encoding="utf-8"), flush=True)


def run_job(name: str, *arguments: Any, code: Path = ROOT) -> Any:
    command = ["-m", "experiments.benchmark.jobs", code, name, json.dumps(arguments, default=str)]
    output, seconds = run_python(command, {"JAX_ENABLE_COMPILATION_CACHE": "false"})
    return json.loads(output.splitlines()[-1]) | {"process": seconds}


def run_python(
    arguments: Sequence[Any],
    settings: dict[str, str],
    *,
    python: Path | str = sys.executable,
    folder: Path = ROOT,
) -> tuple[str, float]:
    """What a fresh Python prints, and its seconds from start to exit."""
    # A cache, or less optimisation, that the caller has set would change what is measured.
    # An installed package has its bytecode, too.
    dropped = re.compile("JAX_((ENABLE_)?COMPILATION|PERSISTENT|DISABLE)_|PYTHONDONTWRITEBYTECODE")
    environment = {name: text for name, text in os.environ.items() if not dropped.match(name)}
    start = time.perf_counter()
    done = subprocess.run(
        [str(part) for part in (python, *arguments)],
        cwd=folder,
        env=environment | settings | {"PYTHONPATH": str(folder)},
        capture_output=True,
        encoding="utf-8",
        errors="replace",
    )
    if done.returncode:
        raise RuntimeError(f"{' '.join(done.args)} ended with {done.returncode}:\n{done.stderr}")
    return done.stdout, time.perf_counter() - start


def fingerprint(folder: Path) -> str:
    return _digest(b"".join(file.read_bytes() for file in sorted(folder.rglob("*.py"))))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]
