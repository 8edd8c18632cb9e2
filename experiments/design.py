"""What an experiment is: settings x replicates x methods."""

import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

import jax

import jfgm
from jfgm.simulation import Simulation


@dataclass(frozen=True)
class Setting:
    """A name in `jfgm.simulation.MODELS`, a size, and further arguments of `jfgm.simulate`."""

    model: str
    p: int
    n: int = 100
    options: Mapping[str, Any] = field(default_factory=dict)

    def draw(self, replicate: int) -> Simulation:
        """The data of one replicate, seeded by the model, p and the replicate alone."""
        seed = zlib.crc32(f"{self.model},{self.p},{replicate}".encode())
        return jfgm.simulate(self.model, seed, self.n, self.p, **self.options)


@dataclass(frozen=True)
class Method:
    """A way to turn a simulation into numbers.

    Attributes:
        name: names the folder of its results, which experiments share.
        function: ``function(simulation, **options)`` returns a dict of JSON values.
        options: its settings. Results stored under other options are never reused.
        version: raise it when the function comes to compute something else.
        limit: the most replicates to run in a setting: None for all, 0 to leave the setting out.
    """

    name: str
    function: Callable[..., Mapping[str, Any]]
    options: Mapping[str, Any] = field(default_factory=dict)
    version: int = 1
    limit: Callable[[Setting], int | None] | None = None

    def unlimited(self) -> "Method":
        """The same method, with every replicate in each setting that it takes part in."""
        limit = self.limit
        return replace(self, limit=limit and (lambda setting: 0 if limit(setting) == 0 else None))


class Cell(NamedTuple):
    """One method in one setting."""

    setting: Setting
    method: Method

    def describe(self) -> dict[str, Any]:
        """All that its results depend on."""
        return {
            **asdict(self.setting),
            "method": self.method.name,
            "method_options": dict(self.method.options),
            "method_version": self.method.version,
            "dtype": jax.dtypes.canonicalize_dtype(float).name,
        }


@dataclass(frozen=True)
class Experiment:
    """Every method in every setting, `replicates` times."""

    settings: Sequence[Setting]
    methods: Sequence[Method]
    replicates: int

    def count(self, cell: Cell) -> int:
        """How many replicates of the cell to run."""
        limit = cell.method.limit(cell.setting) if cell.method.limit else None
        return self.replicates if limit is None else min(self.replicates, limit)

    def cells(self) -> Iterator[Cell]:
        cells = (Cell(setting, method) for setting in self.settings for method in self.methods)
        return (cell for cell in cells if self.count(cell))
