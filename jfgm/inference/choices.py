"""The discrete choices of an analysis. Given all of them, the rest is a pure function."""

import dataclasses
from collections.abc import Callable
from dataclasses import field
from typing import Any, Literal, TypeVar

from jfgm.core.errors import InputError
from jfgm.inference.dependence import Dependence
from jfgm.inference.noise import Split

Coupling = Literal["scalar", "diagonal", "phase", "full"]
Value = TypeVar("Value")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Choices:
    """What is fixed beforehand; whatever is None is chosen from the data. Hashable.

    Attributes:
        blocks: How a neighbour enters a regression; see `jfgm.presets.Default`.
        components: The number of components that are tested.
        max_components: The most that the data may ask for.
        hidden: The number of hidden signals, apart from a common reference.
        reference: Whether to look for linear dependence between nodes. True assumes an average
            reference.
        noise: Whether white measurement noise is subtracted.
        baseline: Whether each curve's own mean level counts as part of it.
        level: Whether curves are brought to one amplitude.
        ranks: Whether scores are replaced by the normal scores of their ranks.
        dense: Whether a test holds all other nodes fixed, and not the neighbours alone.

    The other fields record details, and only make sense for the data that they were chosen on.
    """

    blocks: Coupling | None = None
    components: int | None = None
    max_components: int | None = None
    hidden: int | None = None
    reference: bool | None = None
    noise: bool | None = None
    baseline: bool | None = None
    level: bool = True
    ranks: bool = False
    dense: bool | None = None
    rounds: int | None = field(default=None, repr=False)
    sources: tuple[int, ...] | None = field(default=None, repr=False)
    dependence: Dependence | None = field(default=None, repr=False)
    rotated: bool | None = field(default=None, repr=False)
    measured: tuple[int, ...] | None = field(default=None, repr=False)
    split: Split | None = field(default=None, repr=False)
    tested: tuple[int, ...] | None = field(default=None, repr=False)
    design_effect: float | None = field(default=None, repr=False)
    turns: int | None = field(default=None, repr=False)
    layers: tuple[int, ...] | None = field(default=None, repr=False)
    large_layers: tuple[int, ...] | None = field(default=None, repr=False)
    layer_turns: int | None = field(default=None, repr=False)
    block: tuple[str, int] | None = field(default=None, repr=False)
    noisy_head: bool | None = field(default=None, repr=False)
    most_neighbors: int | None = field(default=None, repr=False)


class Chooser:
    """Looks a choice up, or else makes it and keeps it."""

    def __init__(self, choices: Choices, *, traced: bool = False) -> None:
        self.choices, self.traced = choices, traced
        #: What was seen on the way, for the record.
        self.evidence: dict[str, Any] = {}

    def __call__(self, name: str, choose: Callable[[], Value]) -> Value:
        if getattr(self.choices, name) is None:
            if self.traced:
                raise InputError(
                    "Under jit, vmap or grad the discrete choices cannot be made. Make them first "
                    "on concrete curves, choices = pair_tests(curves).choices, and pass them in."
                )
            value = choose()  # which may fix others
            self.fix(**{name: value})
        return getattr(self.choices, name)

    def fix(self, **values: Any) -> None:
        self.choices = dataclasses.replace(self.choices, **values)
