"""Fill the report's template."""

import os
from collections.abc import Mapping
from importlib import resources
from typing import Any

import jinja2
import numpy as np

from jfgm import __version__
from jfgm.atlas import Atlas
from jfgm.core.disk.atomic import atomic_file
from jfgm.core.graph_data import GraphData, printable
from jfgm.core.group_data import AssociationData, ComparisonData
from jfgm.output import places
from jfgm.output.report import diagnostics, layers
from jfgm.output.report.changes import change_tables
from jfgm.output.report.diagnostics import titled
from jfgm.output.report.profiles import profile_panels
from jfgm.output.report.subjects import subject_values
from jfgm.output.summary import findings
from jfgm.plotting import edges

_SCRIPTS = "subjects.js", "profiles.js", "pictures.js", "report.js"
_MEANING = (
    "An edge joins two nodes whose curves depend on each other given those at all other nodes."
)


def write_report(
    path: str | os.PathLike[str],
    result: GraphData | ComparisonData | AssociationData,
    *,
    atlas: Any = None,
    curves: Any = None,
    profiles: Any = None,
) -> None:
    """Write the report of what `fit`, `compare` or `associate` returned, atomically.

    `atlas` places and colours the nodes, and a few of `curves` are drawn. `profiles` are a graph's.
    """
    record = result.first.info if isinstance(result, ComparisonData) else result.info
    if atlas is None:
        atlas = places.recorded_atlas(record.get("origin", {}), result.names)
    else:
        atlas = edges.matched_atlas(atlas, result.names)
    if isinstance(result, GraphData):
        content = _of_graph(result, atlas)
        content["payload"]["profiles"] = profile_panels(profiles, result)
    elif isinstance(result, ComparisonData):
        content = _of_comparison(result, atlas)
    else:
        content = _of_association(result, atlas)
    content["curves"] = None if curves is None else diagnostics.of_curves(curves)
    files = resources.files(__package__)
    template, style, *scripts = (
        files.joinpath(name).read_text(encoding="utf-8")
        for name in ("report.html", "report.css", *_SCRIPTS)
    )
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    page = environment.from_string(template).render(
        style=style, script="\n".join(scripts), version=__version__, **content
    )
    with atomic_file(path) as file:
        file.write(page.encode("utf-8", "backslashreplace"))


def _of_graph(graph: GraphData, atlas: Atlas | None) -> dict[str, Any]:
    data = graph.info.get("data", {})
    figures = {
        "subjects": data.get("subjects"),
        "samples": data.get("samples"),
        "nodes": graph.n_nodes,
        "time points": data.get("time_points"),
        "edges": graph.n_edges,
        "density": f"{graph.density:.1%}",
    }
    views = [layers.graph_layer(graph, "Graph")]
    content = _common({"": graph}, graph.info, figures, views, atlas)
    return content | {"title": "Functional graphical model", "note": _MEANING}


def _of_comparison(found: ComparisonData, atlas: Atlas | None) -> dict[str, Any]:
    first, second = edges.group_labels(found)
    groups = {first: found.first, second: found.second}
    figures = {
        f"subjects, {label}": graph.info.get("data", {}).get("subjects")
        for label, graph in groups.items()
    } | {
        "nodes": len(found.names),
        "time points": found.first.info.get("data", {}).get("time_points"),
        "edges in both": found.shared.sum() // 2,
        f"only {first}": found.only_first.sum() // 2,
        f"only {second}": found.only_second.sum() // 2,
        "significant differences": found.different.sum() // 2,
        "pairs that differ in total": found.total and found.total.different.sum() // 2,
    }
    note = (
        f"{_MEANING} An edge found in one group alone is no evidence that the groups differ: it "
        "may just have missed the threshold in the other. Only the significant differences have "
        "been tested."
    )
    views = layers.comparison_layers(found, (first, second))
    content = _common(groups, found.first.info | found.info, figures, views, atlas)
    if found.association is not None:
        _add_tests(
            content,
            found.association,
            (second, first),
            found.first.adjacency | found.second.adjacency,
        )
    return content | {"title": "Comparison of two groups", "note": note}


def _of_association(found: AssociationData, atlas: Atlas | None) -> dict[str, Any]:
    name, covariates = edges.variable_name(found), found.info.get("covariates")
    figures = {
        "subjects" if found.clusters is None else "samples": len(found.subjects),
        "clusters": None if found.clusters is None else len(set(found.clusters)),
        "nodes": len(found.names),
        "pairs that change" + " directly" * bool(found.total): found.different.sum() // 2,
        "pairs that change in total": found.total and found.total.different.sum() // 2,
    }
    meaning = f"for each unit of {name}"
    if found.levels:
        level = found.levels[1] if len(found.levels) == 2 else "the level that differs most"
        meaning = f"from {name} {found.levels[0]} to {level}"
    if found.info.get("interaction"):
        meaning = f"for {' or '.join(found.terms)}"
    dependence, measure = ("total", "plain") if found.is_total else ("direct", "partial")
    note = (
        f"Each pair is tested for whether its {dependence} dependence changes with {name}"
        f"{f', given {_text(covariates)}' if covariates else ''}. "
        f"A change is that of the {measure} correlation, {meaning}."
    )
    graph = GraphData(found.different, names=found.names, info=found.info)
    views = layers.change_layers(found, "Significant changes")
    content = _common({"": graph}, found.info, figures, views, atlas)
    _add_tests(content, found)
    # An empty picture would read as "nothing changes".
    if found.total and found.total.different.any() and not found.different.any():
        content["payload"]["firstLayer"] = 2
    return content | {"title": f"Association with {name}", "note": note}


def _add_tests(
    content: dict[str, Any],
    found: AssociationData,
    levels: tuple[str, ...] | None = None,
    drawn: np.ndarray | None = None,
) -> None:
    """Add the tests of the whole graph, the networks and the nodes, and the subjects' values."""
    content["figures"]["p-value, whole graph"] = f"{found.graph_pvalue:.2g}"
    content["changes"] = change_tables(found)
    content["payload"]["subjects"] = subject_values(found, levels, drawn)
    if found.total is not None:
        content["figures"]["p-value, whole graph in total"] = f"{found.total.graph_pvalue:.2g}"
        content["payload"]["totalSubjects"] = subject_values(found.total, levels)


def _common(
    groups: Mapping[str, GraphData],
    info: Mapping[str, Any],
    figures: Mapping[str, Any],
    views: list[dict[str, Any]],
    atlas: Atlas | None,
) -> dict[str, Any]:
    graphs = list(groups.values())
    origin = info.get("origin", {})
    records = (info, *(graph.info for graph in graphs))
    read = {"inputs": origin.get("inputs"), **origin.get("options", {})}
    read["evidence"] = "\n".join(origin.get("findings", ())) or None
    for label, graph in groups.items():
        read[titled("subjects", label)] = graph.info.get("origin", {}).get("subjects")
    if list(origin.get("nodes", graphs[0].names)) != list(graphs[0].names):
        # The readers' warnings use the input's names.
        renamed = zip(origin["nodes"], graphs[0].names, strict=True)
        read["nodes"] = [f"{own} = {name}" for own, name in renamed]
    tables = {"Settings": info.get("settings", {})}
    for label, graph in groups.items():
        tables[titled("Chosen by the fit", label)] = graph.info.get("choices", {})
    tables["Versions"] = info.get("versions", {})
    found = {label: findings(graph.info) for label, graph in groups.items()}
    return {
        "figures": {name: value for name, value in figures.items() if value is not None},
        "warnings": {
            text: each.get("warning_cases", {}).get(text, ())
            for each in records
            for text in each.get("warnings", ())
        },
        "findings": dict.fromkeys(
            f"{label}: {text}" if any(text not in other for other in found.values()) else text
            for label, texts in found.items()
            for text in texts
        ),
        "read": _texts(read),
        "command": origin.get("command"),
        "tables": {title: _texts(table) for title, table in tables.items() if table},
        "plots": diagnostics.of_graphs(groups),
        "changes": None,
        "payload": {
            "names": [printable(name) for name in graphs[0].names],
            "layouts": layers.layouts(np.any([g.adjacency for g in graphs], axis=0), atlas),
            "networks": layers.networks(atlas),
            "layers": views,
            "firstLayer": 0,
            "subjects": None,
            "totalSubjects": None,
            "profiles": None,
        },
    }


def _texts(table: Mapping[str, Any]) -> dict[str, str]:
    return {
        str(name).replace("_", " "): _text(value)
        for name, value in table.items()
        if value is not None and not (isinstance(value, list | tuple | Mapping) and not value)
    }


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        return "\n".join(f"{name}: {text}" for name, text in _texts(value).items())
    if isinstance(value, np.ndarray) and value.size > 16 and value.dtype.kind in "iuf":
        spread = (_text(float(summary(value))) for summary in (np.min, np.median, np.max))
        return "{} values: least {}, median {}, largest {}".format(value.size, *spread)
    if isinstance(value, np.ndarray | np.generic):
        return _text(value.tolist())
    if isinstance(value, list | tuple):
        return ", ".join(map(_text, value))
    return f"{value:.6g}" if isinstance(value, float) else printable(str(value))
