"""`jfgm inspect`: what would be read, and why, with no fit."""

import os
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator

import numpy as np

from jfgm.cli.console import say
from jfgm.core.disk.atomic import atomic_file
from jfgm.core.errors import InputError, listing, span
from jfgm.curves import Curves, is_default_grid
from jfgm.io import Cohort, Dataset
from jfgm.io.whole import WholeScans

_BY_TIME = "none; the fit joins samples that lie close in time, as far as they are dependent"


def inspect(args: Namespace) -> None:
    """Describe the input, and draw a few of its curves."""
    if args.out.suffix.lower() != ".png" or args.out.is_dir():
        raise InputError(f"--out must name a .png file, not {args.out}")
    dataset = args.read()
    for heading, text in describe(dataset):
        say(f"{heading:<12}{text}")
    from jfgm.plotting.curves import plot_curves

    os.makedirs(args.out.parent, exist_ok=True)
    with atomic_file(args.out) as file:
        plot_curves(dataset.curves).savefig(file, format="png", dpi=110)
    say(f"Wrote {args.out}")


def describe(dataset: Dataset) -> Iterator[tuple[str, str]]:
    """Headings with their lines. Every scan of a cohort is read, and so checked."""
    curves = dataset.curves
    (n, p, length), onsets = curves.shape, getattr(curves, "onsets", None)
    who = "samples" if curves.clusters or onsets else "subjects"
    yield "Read", f"{n} {who}, {p} nodes, {length} time points"
    yield "Files", f"{len(dataset.files)}: {listing(dataset.files, 2, 160)}"
    for i, finding in enumerate(dataset.findings):
        yield "" if i else "Why", finding
    yield "Subjects", listing(curves.subjects, 6)
    yield "Clusters", _BY_TIME if onsets and not curves.clusters else _clusters(curves.clusters)
    yield "Nodes", listing(curves.names, 8)
    yield "Times", _times(curves)
    yield from _values(curves)
    for name, column in () if dataset.covariates is None else dataset.covariates.items():
        if column.dtype == float:
            yield "Covariate", f"{name}: a number from {column.min():.4g} to {column.max():.4g}"
        else:
            counts = (f"{level} ({k})" for level, k in column.value_counts(sort=False).items())
            yield "Covariate", f"{name}: a factor with levels {listing(counts, 8)}"
    if dataset.confounds is not None:
        yield "Confounds", f"{dataset.confounds[0].shape[1]} series for each scan"
    yield "Warnings", str(len(curves.notes) or "none")


def _clusters(clusters: tuple[str, ...] | None) -> str:
    if clusters is None:
        return "none, so every sample counts as independent"
    sizes = Counter(clusters)
    return f"{len(sizes)} of {span(*sizes.values())} samples: {listing(sizes, 6)}"


def _times(curves: Curves | Cohort) -> str:
    grid = curves.grid
    ends = f"{np.nanmin(grid):.6g} to {np.nanmax(grid):.6g}"
    if grid.ndim > 1:
        return f"{ends}, with times of its own for each curve"
    if is_default_grid(grid):
        return "in even steps, scaled to end at 1"
    steps = np.diff(grid)
    even = np.ptp(steps) < 1e-3 * steps.mean()
    return f"{ends}, in steps of {f'{steps.mean():.4g}' if even else span(*steps)}"


def _values(curves: Curves | Cohort) -> Iterator[tuple[str, str]]:
    lengths, extremes, points, whole, total = [], [], 0, 0, 0
    scans = curves._gathering() if isinstance(curves, Cohort) else WholeScans(curves)
    for i in range(curves.shape[0]):
        scan = scans.scan(i)
        missing = np.isnan(scan)
        absent = missing.all(axis=1)
        if curves.grid.ndim > 1:
            missing &= ~np.isnan(curves.grid[i, :, : scan.shape[1]])
        lengths.append(scan.shape[1])
        extremes += [np.nanmin(scan), np.nanmax(scan)]
        points, whole = points + int(missing[~absent].sum()), whole + int(absent.sum())
        total += scan.size
    if len(set(lengths)) > 1:
        yield "Lengths", f"{span(*lengths)} time points; each scan is used whole"
    yield "Values", span(*extremes)
    found = f"{whole} whole curves, and {points} points ({points / total:.1%}) of the others"
    yield "Missing", found if points or whole else "none"
