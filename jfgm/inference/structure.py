"""The discrete choices of an analysis. Given all of them, the rest is a pure function."""

import dataclasses
from dataclasses import field
from typing import Any, NamedTuple

from jfgm.core.checks import check_choice, check_count, check_version
from jfgm.core.errors import InputError
from jfgm.inference.couplings.band_fit import BandRegression
from jfgm.inference.couplings.base import Coupling
from jfgm.inference.couplings.block_fit import BlockRegression
from jfgm.inference.couplings.choosing import COUPLINGS
from jfgm.inference.couplings.protocols import Regression
from jfgm.inference.data.cleaning import Levelling
from jfgm.inference.factors.by_band import BandFactors
from jfgm.inference.pooling import PooledStructure
from jfgm.inference.regression.forward import ForwardSelection
from jfgm.inference.regression.lasso import GroupLassoSelection
from jfgm.inference.regression.selectors import Selector
from jfgm.inference.rules import RULES, Rules
from jfgm.inference.scores.projecting import ScoreStructure
from jfgm.inference.spectra.splitting import Tested

#: What `neighbors=` calls them.
SELECTORS: dict[str, Selector] = {"forward": ForwardSelection(), "lasso": GroupLassoSelection()}
_VERSION = 1


@dataclasses.dataclass(frozen=True)
class Structure:
    """Every discrete choice, stage by stage, and the shape of the curves that it was made for.

    Attributes:
        points: the number of time points; None in choices that were stored without it.
        pooled, regression: None if fewer than two distinct nodes vary.
    """

    nodes: int
    points: int | None
    levelling: Levelling
    scores: ScoreStructure
    pooled: PooledStructure | None
    # A user's objects need not be hashable.
    regression: Regression | None = field(hash=False)
    selector: Selector = field(hash=False)
    rules: Rules

    @property
    def hidden(self) -> int | None:
        """The number of hidden signals that the tests are given."""
        if isinstance(self.regression, BandRegression) and self.regression.factors:
            return self.regression.factors.rank
        return self.pooled.rank if self.pooled else None

    def check_shape(self, shape: tuple[int, ...]) -> None:
        """The number of samples may differ."""
        if shape[1] != self.nodes or self.points not in (shape[2], None):
            raise InputError(
                f"The choices were made for {self.nodes} nodes and {self.points or 'some'} time "
                f"points, and these curves have {shape[1]} and {shape[2]}. Make them again on such "
                "curves: choices = pair_tests(curves).choices."
            )


class _Record(NamedTuple):
    """A structure, and the `settings` of the choices that were returned with it."""

    structure: Structure
    settings: dict[str, Any]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Choices:
    """What is fixed beforehand; whatever is None is chosen from the data. Hashable.

    The choices that `pair_tests` returns also hold a record of the finer ones, with which it can
    be traced on any curves of the same nodes and time points. If you edit them with
    `dataclasses.replace`, the next call on concrete curves makes the finer choices again.

    Attributes:
        blocks: How a neighbour enters a regression; see `jfgm.presets.Default`.
        components: The number of components that are tested.
        max_components: The most that the data may ask for.
        hidden: The number of hidden signals, apart from a common reference.
        reference: False ignores linear dependence between the nodes. True takes them to have an
            average reference.
        noise: Whether measurement noise is subtracted; see `jfgm.presets.Default`.
        baseline: Whether each curve's own mean level counts as part of it.
        level: Whether curves are brought to one amplitude.
        ranks: Whether scores are replaced by the normal scores of their ranks.
        dense: Whether a test holds all other nodes fixed, and not the neighbours alone.
        neighbors: How the neighbours are selected; see `jfgm.presets.Default`.
        rules: The statistical thresholds.
    """

    blocks: str | Coupling | None = field(default=None, hash=False)
    components: int | None = None
    max_components: int | None = None
    hidden: int | None = None
    reference: bool | None = None
    noise: bool | None = None
    baseline: bool | None = None
    level: bool = True
    ranks: bool = False
    dense: bool | None = None
    neighbors: str | Selector = field(default="forward", hash=False)
    rules: Rules = RULES
    _record: _Record | None = field(default=None, repr=False, hash=False)

    def __post_init__(self) -> None:
        _check_part("blocks", self.blocks, (*COUPLINGS, None), Coupling)
        _check_part("neighbors", self.neighbors, tuple(SELECTORS), Selector)
        for name in ("reference", "noise", "baseline", "level", "ranks", "dense"):
            check_choice(name, getattr(self, name), (True, False, None))
        for name, least in (("components", 1), ("max_components", 1), ("hidden", 0)):
            if (value := getattr(self, name)) is not None:
                check_count(name, 0 if value is False else value, least)
        if not isinstance(self.rules, Rules):
            raise InputError(f"rules must be a jfgm.inference.Rules, not {self.rules!r}.")

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"version": _VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop("version", 0)
        check_version("Choices", version, _VERSION)
        vars(self).update(state if version else vars(_from_version_0(state)))


def coupling_of(choices: Choices) -> Coupling | None:
    return COUPLINGS[choices.blocks] if isinstance(choices.blocks, str) else choices.blocks


def selector_of(choices: Choices) -> Selector:
    return SELECTORS[choices.neighbors] if isinstance(choices.neighbors, str) else choices.neighbors


def recorded(asked: Choices, structure: Structure) -> Choices:
    """What was `asked`, with what was then chosen."""
    made: dict[str, Any] = {"baseline": structure.scores.baseline}
    if structure.pooled and structure.regression:
        made |= {"blocks": structure.regression.blocks, "dense": structure.regression.dense}
        noise = bool(structure.pooled.tested.split.floor or structure.regression.noisy)
        made |= {"noise": noise, "hidden": structure.hidden}
    return dataclasses.replace(asked, **made, _record=_Record(structure, _settings(asked) | made))


def edits(choices: Choices) -> list[str]:
    """The fields that were replaced after the choices were recorded."""
    then = choices._record.settings if choices._record else {}
    now = _settings(choices)
    return [name for name, old in then.items() if now[name] is not old and now[name] != old]


def structure_of(choices: Choices) -> Structure | None:
    """None unless the choices were recorded, and are as they were then."""
    return choices._record.structure if choices._record and not edits(choices) else None


def _settings(choices: Choices) -> dict[str, Any]:
    return {name: value for name, value in vars(choices).items() if name != "_record"}


def _check_part(name: str, value: Any, names: tuple[str | None, ...], kind: type) -> None:
    if not isinstance(value, kind) and not (isinstance(value, str | None) and value in names):
        raise InputError(
            f"{name} must be {', '.join(map(repr, names))}, or an instance of a subclass of "
            f"jfgm.inference.{kind.__name__}; not {value!r}."
        )


def _from_version_0(old: dict[str, Any]) -> Choices:
    """Version 0 held the finer choices as further fields."""
    asked = Choices(**{name: old[name] for name in _settings(Choices()) if name in old})
    if old["layers"] is None:
        return asked
    regression: Regression
    if old["blocks"] == "full":
        (basis, width), floor = old["block"], bool(old["noisy_head"])
        regression = BlockRegression(basis, width, floor, False, old["most_neighbors"])
    else:
        own = old["large_layers"], old["hidden"], old["layer_turns"]
        factors = BandFactors(*own) if old["layer_turns"] else None
        regression = BandRegression(
            old["blocks"], old["dense"], old["layers"], old["most_neighbors"], factors
        )
    scores = ScoreStructure(*(old[name] for name in ScoreStructure._fields))
    tested = Tested(old["tested"], old["split"], len(old["tested"]))
    pooled = PooledStructure(tested, old["design_effect"], old["hidden"], old["turns"])
    stages = Levelling(old["level"], old["rounds"]), scores, pooled, regression
    return recorded(asked, Structure(len(old["sources"]), None, *stages, selector_of(asked), RULES))
