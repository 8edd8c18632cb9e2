import numpy as np
from matplotlib.colors import to_rgb

from jfgm import Graph
from jfgm.cli.figures import demo_figure


def test_the_demos_legend_counts_the_edges_of_its_own_colour():
    truth = np.eye(6, k=1)
    estimate = np.eye(6, k=1) + np.eye(6, k=4)
    estimate[0, 1] = 0
    ax = demo_figure(Graph(truth + truth.T), Graph(estimate + estimate.T), "").axes[1]
    drawn = {tuple(each.get_color()[0, :3]): len(each.get_paths()) for each in ax.collections[::2]}
    legend = ax.get_legend()
    assert {
        text.get_text(): drawn[to_rgb(line.get_color())]
        for text, line in zip(legend.get_texts(), legend.get_lines(), strict=True)
    } == {"Found (4)": 4, "False (2)": 2, "Missed (1)": 1}
