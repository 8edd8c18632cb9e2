"""The report's fixed pictures, each with a title and a caption."""

import base64
import io
from collections.abc import Callable, Mapping
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from jfgm import plotting
from jfgm.core.graph_data import GraphData
from jfgm.plotting.curves import plot_curves

_CALIBRATION = (
    "Most pairs of a sparse graph are no edge, so the points should follow the dashed line before "
    "they rise. If they leave it from the start, most pairs are related, or a shared cause is "
    "unaccounted for, and the false discovery rate may not hold."
)


def of_graphs(groups: Mapping[str, GraphData]) -> list[dict[str, str]]:
    """Calibration, basis, selection and convergence, as far as the graphs recorded them."""
    plots = [
        _plot(titled("Calibration", label), _CALIBRATION, plotting.calibration, graph)
        for label, graph in groups.items()
        if graph.info.get("calibration")
    ]
    first = next(iter(groups.values()))
    if basis := first.info.get("basis"):  # two groups share theirs
        count, used = (
            np.shape(basis["functions"])[1],
            first.info.get("choices", {}).get("components", 0),
        )
        functions = f"the leading {count} of {used}" if used > count else count
        caption = f"{basis.get('label', 'Basis')}: {functions} functions"
        if basis.get("explained") is not None:
            caption += f", which explain {np.sum(basis['explained']):.1%} of the variance"
        caption = f"{caption[:1].upper()}{caption[1:]}."
        plots.append(_plot("Basis", caption, plotting.basis, first, left=0.25))
    for label, graph in groups.items():
        if "selection" in graph.info:
            caption = "The curve from which the fit made its choice."
            plots.append(_plot(titled("Selection", label), caption, plotting.selection, graph))
        record = graph.info.get("convergence") or {}
        if (converged := np.asarray(record.get("converged", ()))).size:
            caption = (
                f"{converged.sum():,} of {converged.size:,} regressions converged; the longest "
                f"took {np.max(record['steps']):,} steps."
            )
            plots.append(_plot(titled("Convergence", label), caption, plotting.convergence, graph))
    return plots


def of_curves(curves: Any) -> dict[str, str]:
    caption = "A few of the curves as they were read. Time should run along each line."
    figure = plot_curves(curves)
    figure.set_layout_engine(None)
    inch = 1 / figure.get_figheight()
    figure.subplots_adjust(0.07, 0.45 * inch, 0.98, 1 - 0.6 * inch, wspace=0.25, hspace=0.45)
    return {"caption": caption, "svg": _svg(figure)}


def titled(title: str, group: str) -> str:
    return f"{title}, {group}" if group else title


def _plot(
    title: str, caption: str, draw: Callable[..., object], graph: GraphData, left: float = 0.17
) -> dict[str, str]:
    # Fixed margins, since a layout engine draws everything twice.
    figure = Figure(figsize=(4.8, 3.2))
    draw(graph, ax=figure.add_axes((left, 0.15, 0.97 - left, 0.75)))
    return {"title": title, "caption": caption, "svg": _svg(figure)}


def _svg(figure: Figure) -> str:
    svg = io.BytesIO()
    # With fixed ids and no date, the same result gives the same file.
    with matplotlib.rc_context({"svg.hashsalt": "jfgm"}):
        figure.savefig(svg, format="svg", metadata={"Date": None})
    return base64.b64encode(svg.getvalue()).decode()
