import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.image import imread

from jfgm import Graph
from jfgm.cli.figures import demo_figure, fit_figure, save
from tests.made_up_results import signed_graph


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


def test_the_palette_keeps_the_picture_and_its_white(tmp_path):
    figure = fit_figure(signed_graph(), None)
    save(figure, tmp_path / "graph.png")
    written = imread(tmp_path / "graph.png")[..., :3]
    assert (written[0] == 1).all()
    assert np.abs(written - np.asarray(figure.canvas.buffer_rgba())[..., :3] / 255).mean() < 0.002
