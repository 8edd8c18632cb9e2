"""`help()` on a public name explains each argument and the result, and its examples run."""

import dataclasses
import doctest
import enum
import functools
import inspect
import pkgutil
import re
from pathlib import Path

import matplotlib
import pytest

import jfgm

MAIN = (
    "EdgeStrengths",
    "FunctionalGraphicalModel",
    "associate",
    "compare",
    "difference_path",
    "edge_scores",
    "fglasso",
    "fit",
    "group_lasso",
    "inference.pair_tests",
    "lambda_max",
    "metrics.auc",
    "neighborhood_path",
    "presets.Default",
    "presets.Paper",
    "project",
    "read",
    "selection.selective_cv",
    "simulate",
    "solvers.Penalty",
    "solvers.Solver",
    "study.run",
)
# What public functions return, though no module exports it.
RESULTS = (
    "selection.density.DensitySelection",
    "solvers.difference.DifferencePath",
    "solvers.path.Path",
)
# JAX calls these, and a user does not.
PYTREE_METHODS = ("tree_flatten", "tree_unflatten")


def exported_names():
    for name in jfgm.__all__:
        value = getattr(jfgm, name)
        if inspect.ismodule(value):
            yield from (f"{name}.{inner}" for inner in value.__all__)
        else:
            yield name


def names_in_the_manual():
    page = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    tables = "".join(re.findall(r"^\| Name \|.*\n((?:\|.*\n)+)", page, re.MULTILINE))
    cells = "".join(row.split("|")[1] for row in tables.splitlines())
    names = re.findall(r"`([\w.]+)[^`]*`", cells)
    return [name for name in names if not name.startswith("experiments.")]


def resolve(name):
    return pkgutil.resolve_name(f"jfgm.{name}")


def is_ours(value):
    return (getattr(value, "__module__", None) or "").startswith("jfgm.")


def members(owner):
    """The public methods and properties that jfgm defines on a class or its bases."""
    fields = {each.name for each in getattr(owner, "__dataclass_fields__", {}).values()}
    names = {name for base in filter(is_ours, owner.__mro__) for name in vars(base)}
    for name in sorted(names - fields - set(PYTREE_METHODS)):
        if name == "__call__" or not name.startswith("_"):
            member = getattr(owner, name, None)
            # scikit-learn adds methods of its own to a subclass.
            if is_property(member) or (inspect.isroutine(member) and is_ours(member)):
                yield name, member


def is_property(value):
    return isinstance(value, property | functools.cached_property)


def public_objects():
    """Each public function, class, method and property once, under its shortest name."""
    found = {}
    for name in sorted({*exported_names(), *names_in_the_manual(), *RESULTS}, key=shortest_first):
        value = resolve(name)
        if callable(value) and value not in found.values():
            found[name] = value
            if inspect.isclass(value):
                found |= {f"{name}.{inner}": member for inner, member in members(value)}
    return found


def shortest_first(name):
    return name.count("."), name


def section(text, *titles):
    """The indented lines under any of these headings."""
    pattern = rf"^(?:{'|'.join(titles)}):\n((?:(?: {{4}}.*)?\n)+)"
    return "".join(re.findall(pattern, text + "\n", re.MULTILINE))


def entries(text, *titles):
    return set(re.findall(r"^ {4}\*{0,2}(\w+):\s+\S", section(text, *titles), re.MULTILINE))


def parameters(value):
    """The names that a caller may pass, less those that are hidden on purpose."""
    hidden = {"self"}
    if inspect.isclass(value):
        if issubclass(value, enum.Enum):
            return set(value.__members__)
        if issubclass(value, Exception) or getattr(value, "_is_protocol", False):
            return set()
        if dataclasses.is_dataclass(value):
            hidden |= {field.name for field in dataclasses.fields(value) if not field.repr}
        if not issubclass(value, tuple):
            if value.__init__ is object.__init__:
                return set()
            value = value.__init__  # a metaclass may hide the signature
    names = inspect.signature(value).parameters
    return {name for name in names if name not in hidden and not name.startswith("_")}


def faults(value):
    """What `help(value)` leaves out or gets wrong."""
    text = inspect.getdoc(value) or ""
    if inspect.isclass(value):
        # Neither a base class's text nor the signature that a dataclass makes up will do.
        text = inspect.cleandoc(value.__doc__ or "")
        text = "" if text.startswith(f"{value.__name__}(") else text
    if not text:
        return ["no docstring"]
    if is_property(value):
        return []
    if inspect.isclass(value):
        text += "\n\n" + (inspect.getdoc(value.__init__) or "")
    expected, described = parameters(value), entries(text, "Args", "Attributes")
    found = [f"no entry for {name}" for name in sorted(expected - described)]
    if inspect.isclass(value):
        return found
    signature = inspect.signature(value)
    if not any(each.kind is each.VAR_KEYWORD for each in signature.parameters.values()):
        found += [f"{name} is no parameter" for name in sorted(described - expected)]
    if signature.return_annotation not in (None, "None") and not section(text, "Returns", "Yields"):
        found.append("no Returns")
    return found


def has_example(value):
    return ">>>" in (value.__doc__ or "")


PUBLIC = public_objects()


def test_the_walk_reaches_methods_and_results():
    assert {"fit", "Graph.save", "solvers.ADMM.step", "solvers.path.Path.adjacency"} <= set(PUBLIC)
    assert {"projection.completion.complete", "projection.Fourier.__call__"} <= set(PUBLIC)


def test_a_missing_or_stale_entry_is_found():
    def scale(curves, factor) -> float:
        """Multiply `curves` by `factor`.

        Args:
            curves: The data.
            size: What `factor` was called once.
        """

    assert faults(scale) == ["no entry for factor", "size is no parameter", "no Returns"]


@pytest.mark.parametrize("name", PUBLIC)
def test_each_argument_and_the_result_are_documented(name):
    assert faults(PUBLIC[name]) == []


@pytest.mark.parametrize("name", MAIN)
def test_a_main_name_has_an_example(name):
    assert ">>>" in section(inspect.getdoc(resolve(name)), "Example", "Examples")


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, value in PUBLIC.items() if has_example(value)])
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("Agg")
    # No globals are given, so an example must import what it uses.
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(test, out=report.append).failed, "".join(report)
