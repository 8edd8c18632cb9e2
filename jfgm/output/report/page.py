"""Fill the report's template."""

import base64
import io
import os
from collections.abc import Callable, Mapping
from importlib import resources
from typing import Any

import jinja2
import matplotlib
import numpy as np
from matplotlib.figure import Figure

from jfgm import __version__, plotting
from jfgm.core.atomic import atomic_file
from jfgm.core.graph_data import GraphData, printable
from jfgm.core.group_data import ComparisonData
from jfgm.output.report import layers


def write_report(path: str | os.PathLike[str], result: GraphData | ComparisonData) -> None:
    """Write the report of what `jfgm.fit` or `jfgm.compare` returned, atomically."""
    content = _of_graph(result) if isinstance(result, GraphData) else _of_comparison(result)
    files = resources.files(__package__)
    template, style, script = (
        files.joinpath(f"report.{suffix}").read_text(encoding="utf-8")
        for suffix in ("html", "css", "js")
    )
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    page = environment.from_string(template).render(
        style=style, script=script, version=__version__, **content
    )
    with atomic_file(path) as file:
        file.write(page.encode("utf-8", "backslashreplace"))


def _of_graph(graph: GraphData) -> dict[str, Any]:
    data = graph.info.get("data", {})
    figures = {
        "subjects": data.get("subjects"),
        "nodes": graph.n_nodes,
        "time points": data.get("time_points"),
        "edges": graph.n_edges,
        "density": f"{graph.density:.1%}",
    }
    content = _common({"": graph}, graph.info, figures, [layers.graph_layer(graph, "Graph")])
    return content | {"title": "Functional graphical model", "note": None}


def _of_comparison(found: ComparisonData) -> dict[str, Any]:
    first, second = (
        graph.info.get("origin", {}).get("group", default)
        for graph, default in ((found.first, "first"), (found.second, "second"))
    )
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
    }
    note = (
        "An edge found in one group alone is no evidence that the groups differ: it may just have "
        "missed the threshold in the other. Only the significant differences have been tested."
    )
    views = layers.comparison_layers(found, (first, second))
    content = _common(groups, found.first.info | found.info, figures, views)
    return content | {"title": "Comparison of two groups", "note": note}


def _common(
    groups: Mapping[str, GraphData],
    info: Mapping[str, Any],
    figures: Mapping[str, Any],
    views: list[dict[str, Any]],
) -> dict[str, Any]:
    graphs = list(groups.values())
    origin = info.get("origin", {})
    records = (info, *(graph.info for graph in graphs))
    read = {"inputs": origin.get("inputs"), **origin.get("options", {})}
    for label, graph in groups.items():
        read[_of("subjects", label)] = graph.info.get("origin", {}).get("subjects")
    if origin.get("atlas") and "nodes" in origin:  # the readers' warnings use the input's names
        renamed = zip(origin["nodes"], graphs[0].names, strict=True)
        read["nodes"] = [f"{own} = {name}" for own, name in renamed]
    tables = {"Settings": info.get("settings", {})}
    for label, graph in groups.items():
        tables[_of("Chosen by the fit", label)] = graph.info.get("choices", {})
    tables["Versions"] = info.get("versions", {})
    return {
        "figures": {name: value for name, value in figures.items() if value is not None},
        "warnings": dict.fromkeys(text for each in records for text in each.get("warnings", ())),
        "read": _texts(read),
        "command": origin.get("command"),
        "tables": {title: _texts(table) for title, table in tables.items() if table},
        "plots": _diagnostics(groups),
        "payload": {
            "names": [printable(name) for name in graphs[0].names],
            "layouts": layers.layouts(np.any([g.adjacency for g in graphs], axis=0), graphs[0]),
            "layers": views,
        },
    }


def _diagnostics(groups: Mapping[str, GraphData]) -> list[dict[str, str]]:
    plots = []
    first = next(iter(groups.values()))
    if basis := first.info.get("basis"):  # two groups share theirs
        caption = f"{basis.get('label', 'Basis')}: {np.shape(basis['functions'])[1]} functions"
        if basis.get("explained") is not None:
            caption += f", which explain {np.sum(basis['explained']):.1%} of the variance"
        plots.append(_plot("Basis", f"{caption[:1].upper()}{caption[1:]}.", plotting.basis, first))
    for label, graph in groups.items():
        if "selection" in graph.info:
            caption = "The curve from which the fit made its choice."
            plots.append(_plot(_of("Selection", label), caption, plotting.selection, graph))
        if record := graph.info.get("convergence"):
            converged = np.asarray(record["converged"])
            caption = (
                f"{converged.sum():,} of {converged.size:,} regressions converged; the longest "
                f"took {np.max(record['steps']):,} steps."
            )
            plots.append(_plot(_of("Convergence", label), caption, plotting.convergence, graph))
    return plots


def _plot(
    title: str, caption: str, draw: Callable[..., object], graph: GraphData
) -> dict[str, str]:
    figure = Figure(figsize=(4.8, 3.2), layout="constrained")
    draw(graph, ax=figure.subplots())
    svg = io.BytesIO()
    # With fixed ids and no date, the same result gives the same file.
    with matplotlib.rc_context({"svg.hashsalt": "jfgm"}):
        figure.savefig(svg, format="svg", metadata={"Date": None})
    return {"title": title, "caption": caption, "svg": base64.b64encode(svg.getvalue()).decode()}


def _of(title: str, group: str) -> str:
    return f"{title}, {group}" if group else title


def _texts(table: Mapping[str, Any]) -> dict[str, str]:
    return {
        str(name).replace("_", " "): _text(value)
        for name, value in table.items()
        if value is not None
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
