"""What each command does."""

import os
import re
import shlex
from argparse import Namespace
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import jfgm
from jfgm.analysis.fitting import check_selection
from jfgm.atlas import Atlas, load_atlas
from jfgm.cli.console import progress_bar, say
from jfgm.cli.inputs import input_settings, read_input_groups, read_inputs
from jfgm.core.atomic import atomic_file, atomic_folder
from jfgm.core.errors import InputError
from jfgm.curves import Curves
from jfgm.graph import Graph
from jfgm.output.export import comparison_columns, write_csv

SIMULATION_FORMAT_VERSION = 1
_FIT_FILES = ("edges.csv", "graph.npz", "graph.png", "report.html")
_COMPARE_FILES = ("edges.csv", "first.npz", "second.npz", "graph.png", "report.html")


def demo(args: Namespace) -> None:
    """Fit Model A, and score and draw the estimate against the truth."""
    _check_destination(args.out, ["demo.png"])
    truth = jfgm.simulate("A", args.seed)
    say(f"Simulated Model A: {_size(truth.curves.shape)}")
    with progress_bar() as progress:
        graph = jfgm.fit(truth.curves, grid=truth.grid, progress=progress)
    precision = jfgm.metrics.precision(graph.adjacency, truth.adjacency)
    recall = jfgm.metrics.recall(graph.adjacency, truth.adjacency)
    say(f"Found {graph.n_edges} edges; the true graph has {truth.adjacency.sum() // 2}")
    scores = f"precision {precision:.2f}, recall {recall:.2f}"
    say(scores)
    from jfgm.cli.figures import demo_figure

    _deliver(args.out, {"demo.png": demo_figure(Graph(truth.adjacency), graph, scores).savefig})


def simulate(args: Namespace) -> None:
    """Write simulated curves with their true graph."""
    if args.out.suffix.lower() != ".npz":
        raise InputError(f"--out must name an .npz file, not {args.out}")
    _check_destination(args.out.parent, [args.out.name])
    truth = jfgm.simulate(args.model, args.seed, args.n, args.p, time_points=args.time_points)
    edges = truth.adjacency.sum() // 2
    say(f"Simulated Model {args.model}: {_size(truth.curves.shape)}, {edges} true edges")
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
    _check_destination(args.out, _FIT_FILES, [*args.inputs, args.participants])
    curves = read_inputs(args)
    say(f"Read {_size(curves.shape)}")
    atlas = _atlas(args, curves)
    options = {name: getattr(args, name) for name in ("preset", "rule", "fdr", "density")}
    with progress_bar() as progress:
        graph = jfgm.fit(_renamed(curves, atlas), progress=progress, **options)
    graph = _with_origin(graph, args, curves)
    say(f"Found {_edges(graph)}")
    from jfgm.cli.figures import fit_figure

    writers = (graph.to_csv, graph.save, fit_figure(graph, atlas).savefig, graph.to_html)
    _deliver(args.out, dict(zip(_FIT_FILES, writers, strict=True)))


def compare(args: Namespace) -> None:
    """Read two groups, estimate and compare their graphs and write the results."""
    _check_destination(args.out, _COMPARE_FILES, [*args.inputs, args.participants])
    groups = read_input_groups(args, args.by)
    labels = (args.by, _opposite(args.by))
    for order, label, group in zip(("First", "Second"), labels, groups, strict=True):
        say(f"{order} group ({label}): {_size(group.shape)}")
    atlas = _atlas(args, groups[0])
    options = {"fdr": args.fdr, "density": args.density, "seed": args.seed}
    if args.permutations is not None:
        options["permutations"] = args.permutations
    with progress_bar() as progress:
        found = jfgm.compare(*(_renamed(g, atlas) for g in groups), progress=progress, **options)
    found = replace(
        found,
        first=_with_origin(found.first, args, groups[0], group=labels[0]),
        second=_with_origin(found.second, args, groups[1], group=labels[1]),
    )
    say(f"First group: {_edges(found.first)}; second group: {_edges(found.second)}")
    say(f"Edges in both: {found.shared.sum() // 2}")
    say(f"Pairs that differ significantly: {found.different.sum() // 2}")
    from jfgm.cli.figures import comparison_figure
    from jfgm.output.report import write_report

    writers = (
        lambda path: write_csv(path, comparison_columns(found)),
        found.first.save,
        found.second.save,
        comparison_figure(found, labels, atlas).savefig,
        lambda path: write_report(path, found),
    )
    _deliver(args.out, dict(zip(_COMPARE_FILES, writers, strict=True)))


def _size(shape: Sequence[int]) -> str:
    return "{} subjects, {} nodes, {} time points".format(*shape)


def _edges(graph: Graph) -> str:
    return f"{graph.n_edges} edge{'s' * (graph.n_edges != 1)} (density {graph.density:.1%})"


def _opposite(condition: str) -> str:
    """A label for the subjects who do not meet a condition."""
    opposites = {"==": "!=", "!=": "==", "<=": ">", ">=": "<", "<": ">=", ">": "<=", "=": "!="}
    parts = re.split(f"({'|'.join(opposites)})", condition)
    return f"{parts[0]}{opposites[parts[1]]}{parts[2]}" if len(parts) == 3 else f"not {condition}"


def _atlas(args: Namespace, curves: Curves) -> Atlas | None:
    return load_atlas(args.atlas).match(curves.names) if args.atlas else None


def _renamed(curves: Curves, atlas: Atlas | None) -> Curves:
    return replace(curves, names=atlas.names) if atlas else curves


def _with_origin(graph: Graph, args: Namespace, curves: Curves, **more: Any) -> Graph:
    """The graph with a record of the command and the subjects that gave it."""
    origin = {
        "command": shlex.join(args.command_line),
        "inputs": list(args.inputs),
        "options": input_settings(args),
        "subjects": list(curves.subjects),
        "nodes": list(curves.names),
        "atlas": args.atlas,
    }
    return replace(graph, info=graph.info | {"origin": origin | more})


def _check_destination(
    folder: Path, names: Sequence[str], sources: Sequence[str | None] = ()
) -> None:
    """Refuse, before the long part, a place where the results cannot or must not go."""
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"cannot write to {folder}: {nearest} is not a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"cannot write to {folder}: no permission to write in {nearest}")
    read = {os.path.realpath(source) for source in sources if source}
    for target in (folder / name for name in names):
        if target.is_dir():
            raise InputError(f"cannot write {target}: a folder has that name")
        if os.path.realpath(target) in read:
            raise InputError(f"the results would overwrite the input {target}; change --out")


def _deliver(folder: Path, writers: Mapping[str, Callable[[Path], object]]) -> None:
    try:
        with atomic_folder(folder) as stage:
            for name, write in writers.items():
                write(stage / name)
    except OSError as error:
        raise OSError(f"cannot write the results to {folder}: {error.strerror or error}") from error
    say(f"Wrote {', '.join(str(folder / name) for name in writers)}")
    if "report.html" in writers:  # fit and compare share some names, and so overwrite in part
        for name in sorted({*_FIT_FILES, *_COMPARE_FILES} - set(writers)):
            if (folder / name).exists():
                say(f"Note: {folder / name} was there before, and is not part of this result")
