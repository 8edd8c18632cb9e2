"""What each command does."""

import re
import shlex
from argparse import Namespace
from dataclasses import replace
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np

import jfgm
from jfgm.analysis.fitting import check_selection, open_curves
from jfgm.analysis.profiling import AXES, Profiles, profiler
from jfgm.atlas import Atlas, load_atlas
from jfgm.cli import figures
from jfgm.cli.allowed import read_allowed
from jfgm.cli.arguments import DEFAULT_SWITCHES
from jfgm.cli.console import progress_bar, say
from jfgm.cli.delivery import FILES, NETWORKS, PROFILES, STRENGTHS, check_destination, deliver
from jfgm.cli.inputs import input_settings
from jfgm.cli.scalp import own_scalp
from jfgm.core.disk.atomic import atomic_file
from jfgm.core.errors import InputError, span
from jfgm.core.group_data import AssociationData, by_kind
from jfgm.curves import Curves
from jfgm.graph import Graph
from jfgm.io.cohort import Cohort
from jfgm.io.dataset import Dataset
from jfgm.output import export, group_tables
from jfgm.output.places import atlas_record
from jfgm.output.summary import DIRECT_AND_TOTAL, change_counts, findings, hidden_change

SIMULATION_FORMAT_VERSION = 1
Result = TypeVar("Result", bound=Graph | AssociationData)


def demo(args: Namespace) -> None:
    """Fit Model A, and score and draw the estimate against the truth."""
    check_destination(args.out, ["demo.png"])
    truth = jfgm.simulate("A", args.seed)
    say(f"Simulated Model A: {_size(truth.curves)}")
    with progress_bar() as progress:
        graph = jfgm.fit(truth.curves, grid=truth.grid, progress=progress)
    precision = jfgm.metrics.precision(graph.adjacency, truth.adjacency)
    recall = jfgm.metrics.recall(graph.adjacency, truth.adjacency)
    say(f"Found {graph.n_edges} edges; the true graph has {truth.adjacency.sum() // 2}")
    scores = f"precision {precision:.2f}, recall {recall:.2f}"
    say(scores)
    figure = figures.demo_figure(Graph(truth.adjacency), graph, scores)
    deliver(args.out, {"demo.png": partial(figures.save, figure)})


def simulate(args: Namespace) -> None:
    """Write simulated curves with their true graph."""
    if args.out.suffix.lower() != ".npz":
        raise InputError(f"--out must name an .npz file, not {args.out}")
    check_destination(args.out.parent, [args.out.name])
    truth = jfgm.simulate(args.model, args.seed, args.n, args.p, time_points=args.time_points)
    edges = truth.adjacency.sum() // 2
    say(f"Simulated Model {args.model}: {_size(truth.curves)}, {edges} true edges")
    for note in truth.notes:
        say(f"Note: {note}")
    args.out.parent.mkdir(parents=True, exist_ok=True)
    with atomic_file(args.out) as file:
        np.savez(
            file,
            curves=truth.curves,
            grid=truth.grid,
            adjacency=truth.adjacency,
            notes=np.array(truth.notes, dtype=str),
            format_version=SIMULATION_FORMAT_VERSION,
        )
    say(f"Wrote {args.out}")


def fit(args: Namespace) -> None:
    """Read curves, estimate their graph and write the results."""
    check_selection(rule=args.rule, fdr=args.fdr, density=args.density)
    preset = _preset(args)
    data, atlas = _load(args)
    say(f"Read {_size(data.curves)}")
    curves = _renamed(data.curves, atlas)
    options = _given(args, "rule", "fdr", "density", "min_correlation")
    options |= _given(data, "covariates", "confounds")
    options |= _allowed(args, curves, data)
    with progress_bar() as progress:
        graph = jfgm.fit(curves, preset=preset, progress=progress, **options)
    graph = _with_origin(graph, args, data, atlas)
    say("\n".join([*findings(graph.info), f"Found {_edges(graph)}"]))
    profiles = _profiles(curves, graph, data) if _wants_profiles(args) else []
    writers = (
        graph.to_csv,
        graph.save,
        lambda path: figures.save(figures.fit_figure(graph, atlas), path),
        partial(graph.to_html, curves=curves, profiles=profiles),
    )
    files: dict[str, Any] = dict(zip(FILES["fit"], writers, strict=True))
    if profiles:
        files[PROFILES] = partial(export.write_csv, columns=export.profile_columns(profiles))
    deliver(args.out, files)


def _wants_profiles(args: Namespace) -> bool:
    return args.command == "fit" and (
        args.preset != "paper" if args.profiles is None else args.profiles
    )


def _profiles(curves: Any, graph: Graph, data: Dataset) -> list[Profiles]:
    """Over time and frequency. Curves that are too short for them must not cost the graph."""
    found, refusals = [], []
    with progress_bar("Measuring the profiles"):
        given = _given(data, "covariates", "confounds")
        measure = cache(lambda: profiler(*open_curves(curves, **given), graph))
        for over in AXES:
            try:
                found.append(measure()(over))
            except InputError as error:
                refusals.append(f"Note: no profiles over {over} were written. {error}")
    for refusal in refusals:
        say(refusal)
    if not found:
        return []
    counts = (f"{np.sum(each.qvalues <= 0.05)} over {each.over}" for each in found)
    say(f"Edges that vary significantly: {', '.join(counts)}")
    notes = dict.fromkeys(note for each in found for note in each.info["warnings"])
    for note in notes:
        if note not in graph.info["warnings"]:
            say(f"Note: {note}")
    return found


def compare(args: Namespace) -> None:
    """Read two groups, estimate and compare their graphs and write the results."""
    preset = _preset(args)
    data, atlas = _load(args)
    groups, labels = data.groups(), (args.by, _opposite(args.by))
    for order, label, group in zip(("First", "Second"), labels, groups, strict=True):
        say(f"{order} group ({label}): {_size(group.curves)}")
    options = _given(args, "fdr", "density", "seed", "permutations")
    for name in _given(data, "covariates", "confounds"):
        options[name] = tuple(getattr(group, name) for group in groups)
    first, second = (_renamed(group.curves, atlas) for group in groups)
    options |= _allowed(args, first, data) | _networks(atlas)
    with progress_bar() as progress:
        found = jfgm.compare(first, second, preset=preset, progress=progress, **options)
    found = replace(
        found,
        first=_with_origin(found.first, args, groups[0], atlas, group=labels[0]),
        second=_with_origin(found.second, args, groups[1], atlas, group=labels[1]),
    )
    say(f"First group: {_edges(found.first)}; second group: {_edges(found.second)}")
    say(f"Edges in both: {found.shared.sum() // 2}")
    whole = found.association
    assert whole is not None
    _say_changes(whole, "differ")
    writers = (
        partial(export.write_csv, columns=export.comparison_columns(found)),
        found.first.save,
        found.second.save,
        partial(export.write_csv, columns=group_tables.association_columns(whole)),
        lambda path: figures.save(figures.comparison_figure(found, atlas), path),
        partial(found.to_html, curves=first),
    )
    files: dict[str, Any] = dict(zip(FILES["compare"], writers, strict=True))
    deliver(args.out, files | _network_file(whole))


def associate(args: Namespace) -> None:
    """Read curves and a variable, test each pair for a change with it and write the results."""
    check_selection(rule=None, fdr=args.fdr, density=None)
    preset = _preset(args)
    data, atlas = _load(args)
    say(f"Read {_size(data.curves)}")
    curves = _renamed(data.curves, atlas)
    options = _given(args, "fdr", "seed", "permutations")
    options |= _given(data, "covariates", "confounds", "interaction")
    options |= _allowed(args, curves, data) | _networks(atlas)
    with progress_bar() as progress:
        found = jfgm.associate(curves, data.variable, preset=preset, progress=progress, **options)
    found = _with_origin(found, args, data, atlas)
    counts = (f"{level} ({np.sum(found.variable == level)})" for level in found.levels)
    kind = f"a factor with the levels {', '.join(counts)}" if found.levels else "a number"
    kind = f"an interaction: {', '.join(found.terms)}" if found.info["interaction"] else kind
    say("\n".join([*findings(found.info), f"Took {found.info['variable']} as {kind}"]))
    _say_changes(found, "change")
    writers = (
        partial(export.write_csv, columns=group_tables.association_columns(found)),
        partial(export.write_csv, columns=group_tables.node_columns(found)),
        found.save,
        lambda path: figures.save(figures.association_figure(found, atlas), path),
        partial(found.to_html, curves=curves),
    )
    files: dict[str, Any] = dict(zip(FILES["associate"], writers, strict=True))
    if args.strengths:
        files[STRENGTHS] = partial(export.write_strengths, found=found)
    deliver(args.out, files | _network_file(found))


def _load(args: Namespace) -> tuple[Dataset, Atlas | None]:
    """The data, and the atlas in the order of its nodes. What is quick to refuse comes first."""
    names = FILES[args.command] + (STRENGTHS,) * getattr(args, "strengths", False)
    names += (PROFILES,) * _wants_profiles(args)
    names += (NETWORKS,) * bool(args.atlas and args.command != "fit")
    sources = [*args.inputs, args.participants, args.atlas, args.allowed, args.names]
    check_destination(args.out, names, sources)
    atlas = load_atlas(args.atlas) if args.atlas else None
    data = args.read()
    nodes = data.curves.names
    return data, atlas.match(nodes) if atlas else own_scalp(data.files, nodes)


def _allowed(args: Namespace, renamed: Any, data: Dataset) -> dict[str, Any]:
    """The file may name the nodes as the atlas does, or as the data do."""
    if not args.allowed:
        return {}
    return {"allowed": read_allowed(args.allowed, renamed.names, data.curves.names)}


def _networks(atlas: Atlas | None) -> dict[str, Any]:
    """A table whose column of networks is empty serves for its names and places."""
    labels = atlas.networks if atlas else None
    return {"networks": labels} if set(labels or ()) - {"none"} else {}


def _preset(args: Namespace) -> Any:
    switches = _given(args, *DEFAULT_SWITCHES)
    if getattr(args, "preset", None) != "paper":
        return jfgm.presets.Default(**switches)
    if switches:
        raise InputError(
            f"--{next(iter(switches))} belongs to the default preset, not the paper's."
        )
    return "paper"


def _given(holder: object, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(holder, name)) is not None}


def _say_changes(found: AssociationData, verb: str) -> None:
    meanings = {"direct": "with all other nodes held fixed", "total": "in plain correlations"}
    for kind, each in by_kind(found).items():
        pairs, nodes, *networks = change_counts(each).values()
        say(f"{kind.capitalize()} changes, {meanings[kind]}:")
        say(f"  Pairs that {verb} significantly: {pairs}")
        for count in networks:
            say(f"  Pairs of networks with a significant change: {count}")
        say(f"  Nodes with a significant change: {nodes}; whole graph: p = {each.graph_pvalue:.2g}")
    say("\n".join([DIRECT_AND_TOTAL, *hidden_change(found)]))


def _network_file(found: AssociationData) -> dict[str, Any]:
    if found.networks is None:
        return {}
    return {NETWORKS: partial(export.write_csv, columns=group_tables.network_columns(found))}


def _size(curves: Any) -> str:
    subjects, nodes, points = curves.shape
    lengths = span(*getattr(curves, "lengths", None) or [points])
    first = " in the first scan" * isinstance(curves, Cohort)
    who = "samples" if getattr(curves, "onsets", None) else "subjects"
    return f"{subjects} {who}, {nodes} nodes, {lengths} time points{first}"


def _edges(graph: Graph) -> str:
    return f"{graph.n_edges} edge{'s' * (graph.n_edges != 1)} (density {graph.density:.1%})"


def _opposite(condition: str) -> str:
    """A label for the subjects who do not meet a condition."""
    opposites = {"==": "!=", "!=": "==", "<=": ">", ">=": "<", "<": ">=", ">": "<=", "=": "!="}
    parts = re.split(f"({'|'.join(opposites)})", condition)
    return f"{parts[0]}{opposites[parts[1]]}{parts[2]}" if len(parts) == 3 else f"not {condition}"


def _renamed(curves: Any, atlas: Atlas | None) -> Any:
    if atlas is None:
        return curves
    if isinstance(curves, Curves):
        return replace(curves, names=atlas.names)
    return curves.renamed(atlas.names)


def _with_origin(
    result: Result, args: Namespace, data: Dataset, atlas: Atlas | None, **more: Any
) -> Result:
    """The result with a record of the command and the subjects that gave it."""
    origin = {
        "command": shlex.join(args.command_line),
        "inputs": list(args.inputs),
        "options": input_settings(args),
        "findings": list(data.findings),
        "subjects": list(data.curves.subjects),
        "nodes": list(data.curves.names),
        "atlas": args.atlas or (atlas and atlas.name),
        "places": None if atlas is None else atlas_record(atlas),
    }
    return replace(result, info=result.info | {"origin": origin | more})
