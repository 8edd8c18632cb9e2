"""What an experiment is: settings x replicates x methods."""

import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

import jax

from jfgm.core.checks import check_count
from jfgm.core.errors import InputError
from jfgm.simulation import Simulation, simulate
from jfgm.study.description import describe_options, to_json

_PAPER_N = 100
_LONGEST_LABEL = 24


@dataclass(frozen=True)
class Setting:
    """Where data come from.

    Attributes:
        model: A name in `jfgm.simulation.MODELS`.
        p: The number of nodes.
        n: The number of subjects.
        options: Further arguments of `jfgm.simulate`, such as ``noise`` or the model's own.
    """

    model: str
    p: int
    n: int = _PAPER_N
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.model, str):
            raise InputError(
                "a setting takes a model's name: register yours with "
                'jfgm.simulation.MODELS["name"] = function'
            )

    @property
    def label(self) -> str:
        """The model, with any n or options that are not the paper's: ``A (n=200, noise=0.1)``."""
        size = {"n": self.n} if self.n != _PAPER_N else {}
        return _label(self.model, size | dict(sorted(self.options.items())))

    def draw(self, replicate: int) -> Simulation:
        """Simulate one replicate. The model, p and the replicate alone set its seed.

        Args:
            replicate: Its number, from 0.

        Returns:
            The `Simulation` that every method gets for that replicate.
        """
        seed = zlib.crc32(f"{self.model},{self.p},{replicate}".encode())
        return simulate(self.model, seed, self.n, self.p, **self.options)


@dataclass(frozen=True)
class Method:
    """A way to turn a simulation into numbers.

    Attributes:
        name: Names the folder of its results, which experiments share.
        function: ``function(simulation, **options)`` returns a dict of JSON values.
        options: Its settings. Results stored under other options are never reused.
        version: Raise it when the function comes to compute something else.
        limit: The most replicates to run in a setting: None for all, 0 to leave the setting out.
    """

    name: str
    function: Callable[..., Mapping[str, Any]]
    options: Mapping[str, Any] = field(default_factory=dict)
    version: int = 1
    limit: Callable[[Setting], int | None] | None = None

    def unlimited(self) -> "Method":
        """Lift the limit on replicates.

        Returns:
            The same method, with every replicate in each setting that it takes part in.
        """
        limit = self.limit
        return replace(self, limit=limit and (lambda setting: 0 if limit(setting) == 0 else None))


class Cell(NamedTuple):
    """One method in one setting."""

    setting: Setting
    method: Method

    def describe(self) -> dict[str, Any]:
        """All that its results depend on."""
        points = self.setting.options.get("time_points", 100)
        return {
            **asdict(self.setting),
            "method": self.method.name,
            "method_options": describe_options(self.method.options, points),
            "method_version": self.method.version,
            "dtype": jax.dtypes.canonicalize_dtype(float).name,
        }


@dataclass(frozen=True)
class Experiment:
    """Every method in every setting, on the same simulated data.

    Attributes:
        settings: A list of `Setting`: where the data come from.
        methods: A list of `Method`: what to compute from them.
        replicates: How many data sets to draw in each setting, unless a method's `limit` is lower.
    """

    settings: Sequence[Setting]
    methods: Sequence[Method]
    replicates: int

    def __post_init__(self) -> None:
        check_count("replicates", self.replicates, least=0)
        for kind, items in ((Setting, self.settings), (Method, self.methods)):
            if isinstance(items, kind) or not all(isinstance(item, kind) for item in items):
                raise InputError(f"{kind.__name__.lower()}s must be a list of {kind.__name__}")

    def count(self, cell: Cell) -> int:
        """Count the replicates of one method in one setting.

        Args:
            cell: One of `cells`.

        Returns:
            `replicates`, or the method's limit there if that is lower.
        """
        limit = cell.method.limit(cell.setting) if cell.method.limit else None
        return self.replicates if limit is None else min(self.replicates, limit)

    def cells(self) -> Iterator[Cell]:
        """List what there is to run.

        Yields:
            Each distinct pair ``(setting, method)`` that has replicates.
        """
        seen: dict[str, Cell] = {}
        for setting in self.settings:
            for method in self.methods:
                cell = Cell(setting, method)
                if not self.count(cell):
                    continue
                first = seen.setdefault(to_json(cell.describe(), sort_keys=True), cell)
                if first is cell:
                    yield cell
                elif first.method.function != method.function:
                    raise InputError(
                        f"two functions are both the method {method.name!r} with the same options; "
                        "give them different names"
                    )


def method_labels(cells: Sequence[Cell]) -> list[str]:
    """Each cell's method by name, with the options in which it differs from a namesake."""
    described = [cell.describe() for cell in cells]
    options = [each["method_options"] | {"version": each["method_version"]} for each in described]
    namesakes: dict[tuple[str, int, str], list[dict[str, Any]]] = {}
    for (setting, method), own in zip(cells, options, strict=True):
        namesakes.setdefault((setting.label, setting.p, method.name), []).append(own)
    differing: dict[str, set[str]] = {}
    for (_, _, name), group in namesakes.items():
        differing.setdefault(name, set()).update(
            key
            for own in group
            for key in own
            if len({to_json(other.get(key, "unset")) for other in group}) > 1
        )
    return [
        _label(method.name, {key: own[key] for key in own if key in differing[method.name]})
        for (_, method), own in zip(cells, options, strict=True)
    ]


def _label(name: str, details: Mapping[str, Any]) -> str:
    parts = []
    for key, value in details.items():
        text = to_json(value, sort_keys=True).replace('"', "")
        if len(text) > _LONGEST_LABEL:
            text = f"#{zlib.crc32(text.encode()):08x}"
        parts.append(f"{key}={text}")
    return f"{name} ({', '.join(parts)})" if parts else name
