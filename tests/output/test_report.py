"""The report, driven in headless Chromium."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from scipy.stats import false_discovery_control

import jfgm
from jfgm.atlas import Atlas
from jfgm.core.group_data import NetworkTests
from jfgm.output.places import atlas_record
from jfgm.output.report import write_report
from tests.made_up_results import association, signed_graph

AWKWARD = ["<b>x</b>", "=1+1", "$a_$", "</script><img src=x>", "{{ 1 + 1 }}", "é\u2028\"'&amp;"]
NAMES = [*AWKWARD, "left 2", "left 10", "right 2", "right 10"]
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("no chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture
def show(browser, tmp_path):
    """Open a result's report; afterwards, require a silent console and no request."""
    page = browser.new_page(viewport={"width": 1300, "height": 1200}, offline=True)
    trouble, path = [], tmp_path / "report.html"
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("request", lambda sent: sent.url == path.as_uri() or trouble.append(sent.url))

    def open_report(result, **options):
        write_report(path, result, **options)
        page.goto(path.as_uri())
        return page

    yield open_report
    page.close()
    assert trouble == []


@pytest.fixture(scope="module")
def curves():
    return np.asarray(jfgm.simulate("A", 0, n=120, p=10, time_points=40).curves)


@pytest.fixture(scope="module")
def graph(curves):
    return jfgm.fit(curves[:60], names=NAMES)


def column(page, number):
    return page.locator(f"#edges td:nth-child({number})").all_text_contents()


def edges(page):
    listed = list(zip(column(page, 1), column(page, 2), strict=True))
    assert page.locator(".edge").count() == len(listed)
    return listed


def test_it_shows_the_fit_with_names_as_text(show, graph):
    origin = {"command": "jfgm fit '<b>x</b>'", "subjects": ["<b>x</b>"]}
    page = show(replace(graph, info=graph.info | {"warnings": AWKWARD, "origin": origin}))
    assert edges(page) == graph.edges
    np.testing.assert_allclose(np.float64(column(page, 3)), graph.to_pandas().weight, rtol=0.01)
    assert page.locator(".node text").all_text_contents() == NAMES
    assert page.locator("#warnings li").all_text_contents() == AWKWARD
    assert page.text_content("#command") == origin["command"]
    assert "60 subjects" in page.text_content("#figures")
    assert jfgm.__version__ in page.text_content("#settings")
    assert page.locator("b").count() == 0
    assert page.locator("#diagnostics h2").all_inner_texts() == [
        "Calibration",
        "Basis",
        "Selection",
    ]
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 3


def test_the_fdr_slider_gives_what_a_new_fit_would(show, graph, curves):
    page = show(graph)
    assert page.input_value("#mode") == "fdr"
    for key, fdr in (("End", 0.3), ("Home", 1e-6)):
        page.press("#slider", key)
        assert set(edges(page)) == set(jfgm.fit(curves[:60], names=NAMES, fdr=fdr).edges)
    page.select_option("#mode", "density")
    page.press("#slider", "Home")
    assert edges(page) == []
    page.click("#reset")
    assert edges(page) == graph.edges


def test_the_sliders_follow_the_weights_and_benjamini_hochberg(show):
    upper = np.triu(np.random.default_rng(0).random((10, 10)), 1)
    weights = upper + upper.T
    page = show(jfgm.Graph(weights > 0.8, weights, (1 - weights) ** 4))
    page.fill("#slider", "60")  # of 90, squared
    assert edges(page) == jfgm.Graph(weights > 0, weights).edges[:20]
    page.select_option("#mode", "fdr")
    adjusted = false_discovery_control((1 - weights[np.triu_indices(10, 1)]) ** 4)
    assert len(edges(page)) == (adjusted <= 0.05).sum() != 20


def test_search_hover_click_and_sort(show, graph):
    page = show(graph)
    page.fill("#search", "LEFT")
    assert page.locator(".chosen").all_text_contents() == ["left 2", "left 10"]
    assert len(column(page, 1)) == sum("left" in source + target for source, target in graph.edges)
    page.fill("#search", "")
    page.hover("[data-node='0'] circle")
    assert page.text_content("#tooltip").startswith(f"<b>x</b>\n{graph.adjacency[0].sum()} edges")
    page.click("[data-node='0'] circle")
    assert set(column(page, 1)) == {"<b>x</b>"}
    page.click("[data-node='0'] circle")
    cell = page.locator("#matrix").bounding_box()["width"] / 10
    page.hover("#matrix", position={"x": 1.5 * cell, "y": 2.5 * cell})
    assert page.text_content("#tooltip").startswith("=1+1 \u2013 $a_$\nWeight")
    painted = page.evaluate("""() => {
        const { data } = byId("matrix").getContext("2d").getImageData(0, 0, 1000, 1000);
        const opacity = (row, column) => data[4 * 100 * (1000 * row + column) + 3];
        return range(10).map(row => range(10).map(column => opacity(row, column) > 0));
    }""")
    np.testing.assert_array_equal(painted, graph.adjacency + np.eye(10))
    for descending in (False, True):
        page.click("th >> text=Weight")
        assert column(page, 3) == sorted(column(page, 3), key=float, reverse=descending)


def test_a_large_graph_on_the_brain(show):
    names = jfgm.load_atlas("aal116").names
    band = np.triu(np.tri(116, k=5), 1)
    page = show(jfgm.Graph(band + band.T, names=names, info={"origin": {"atlas": "aal116"}}))
    assert len(column(page, 1)) == 500
    page.click("#more")
    assert len(edges(page)) == band.sum()
    page.select_option("#layout", "Brain, axial")
    left, right = (page.locator(f"[data-node='{k}'] circle").bounding_box()["x"] for k in (0, 1))
    assert left < right - 100


def test_an_empty_graph_with_no_record(show):
    page = show(jfgm.Graph(np.zeros((2, 2))))
    page.select_option("#layout", "Spring")
    page.press("#slider", "End")
    assert edges(page) == []
    assert page.text_content("#status") == "0 edges, density 0.0% (as fitted)"


def test_a_comparison(show, curves):
    second = curves[60:].copy()
    second[:, 0] += 2 * second[:, 9]
    found = jfgm.compare(curves[:60], second, names=NAMES)
    page = show(found)
    for place, pairs in (("both", found.shared), ("second", found.only_second)):
        assert column(page, 3).count(place) == pairs.sum() // 2 > 0
    page.select_option("#layer", "Significant differences")
    assert set(edges(page)) == set(jfgm.Graph(found.different, names=NAMES).edges) != set()
    page.select_option("#layer", "Group: second")
    assert edges(page) == found.second.edges


def test_signs_intervals_and_calibration(show):
    quantiles = {"expected": np.arange(3.0), "observed": np.arange(3.0)}
    unsolved = {"gap": np.zeros(0), "steps": np.zeros(0), "converged": np.zeros(0), "tol": 1e-4}
    page = show(signed_graph(calibration=quantiles, convergence=unsolved))
    cells = page.locator("#edges tbody tr").nth(1).locator("td").all_text_contents()
    assert cells[4:] == ["3.00e-9", "-0.300", "-0.400", "-0.180", "yes"]
    assert page.locator("#legend span").all_inner_texts() == ["Positive", "Negative", "No one sign"]
    assert page.get_attribute(".edge[data-pair='1']", "stroke") == "#0072b2"
    assert page.locator("#diagnostics h2").all_inner_texts() == ["Calibration"]


def drawn_values(page):
    return [float(text.split()[-1]) for text in page.locator("#scatter title").all_text_contents()]


def test_a_clicked_pair_shows_its_subjects_against_the_variable(show):
    found = association()
    page = show(found)
    close = {"rtol": 0.01, "atol": 1e-3}
    np.testing.assert_allclose(drawn_values(page), found.values(0, 1, adjusted=True), **close)
    page.click("#edges tbody tr:nth-child(2)")
    page.uncheck("#adjusted")
    np.testing.assert_allclose(drawn_values(page), found.values(1, 2), **close)
    assert "Change: -0.300" in page.text_content("#pair-note")
    points = page.locator("#scatter circle").evaluate_all(
        "all => all.map(point => [point.cx.baseVal.value, point.cy.baseVal.value])"
    )
    agreement = np.corrcoef([*np.transpose(points), found.variable, found.values(1, 2)])
    np.testing.assert_allclose(np.diag(agreement, 2), [1, -1], atol=1e-6)
    page.dispatch_event(".hit[data-pair='2']", "click")
    np.testing.assert_allclose(drawn_values(page), found.values(2, 3), **close)
    cell = page.locator("#matrix").bounding_box()["width"] / 4
    page.click("#matrix", position={"x": 0.5 * cell, "y": 3.5 * cell})
    np.testing.assert_allclose(drawn_values(page), found.values(0, 3), **close)
    assert page.locator("#nodes td").all_text_contents()[:4] == ["=1+1", "0.001", "0.004", "2"]


def test_total_changes_stand_beside_the_direct_ones_and_show_first_if_alone(show):
    plain = association()
    cells = np.full((2, 2), 0.01)
    networks = NetworkTests(
        ("<b>a</b>", "b"),
        np.arange(4) // 2,
        np.ones((2, 2), int),
        cells[None],
        np.ones((1, 2, 2, 2)),
        cells,
        cells,
    )
    total = replace(plain, is_total=True, strengths=100 + plain.strengths, networks=networks)
    direct = {"different": plain.different & False, "hidden_pvalue": 0.001, "networks": networks}
    page = show(replace(plain, total=total, hidden_effects=np.array([0.1]), **direct))
    rows = [row.split() for row in page.locator("#overview tbody tr").all_inner_texts()]
    assert [row[:3] for row in rows] == [["Direct", "changes", "0"], ["Total", "changes", "3"]]
    assert "The hidden signals change too" in page.locator("header").text_content()
    assert page.locator("#network-tests td").first.text_content() == "<b>a</b>"
    assert "q-value, total" in page.locator("#nodes th").all_text_contents()
    assert len(edges(page)) == 3 and min(drawn_values(page)) > 90
    page.select_option("#layer", index=0)
    assert edges(page) == [] and max(drawn_values(page)) < 10


def test_a_paired_design_with_no_significant_change(show):
    page = show(replace(association(paired=True), different=np.zeros((4, 4), bool)))
    assert edges(page) == []
    assert page.locator("#scatter .joined").count() == 6
    assert "<after>" in page.locator("#scatter text").all_text_contents()
    page.select_option("#layer", "Leading pairs, significant or not")
    assert len(edges(page)) == 6


def test_an_atlas_gives_the_scalp_and_the_networks(show):
    coordinates = np.array([[-60, 0, 60], [60, 0, 60], [0, 80, 30], [0, -80, 30.0]])
    graph = signed_graph()
    atlas = Atlas("cap", (1, 2, 3, 4), graph.names, coordinates, ("a", "<b>", "a", "<b>"), True)
    page = show(signed_graph(origin={"atlas": "gone.csv", "places": atlas_record(atlas)}))
    assert page.locator("#networks span").all_inner_texts() == ["a", "<b>"]
    cell = page.locator("#matrix").bounding_box()["width"] / 4
    page.hover("#matrix", position={"x": 2.5 * cell, "y": 1.5 * cell})
    assert "Correlation: -0.300" in page.text_content("#tooltip")
    page = show(graph, atlas=atlas, curves=jfgm.Curves(np.arange(40.0).reshape(2, 4, 5)))
    page.select_option("#layout", "Scalp")
    left, right, front, back = (each.bounding_box() for each in page.locator(".node circle").all())
    assert left["x"] < front["x"] < right["x"] and front["y"] < left["y"] < back["y"]
    assert page.evaluate("document.querySelector('#curves img').naturalWidth") > 0


def test_it_says_what_the_default_found_and_how_a_path_converged(show):
    choices = {"hidden_signals": 2, "dependent_nodes": ["<b>x</b>", "d"], "noise_share": 0.125}
    solved = {"gap": np.ones((1, 2)), "steps": np.ones(2, int), "converged": np.arange(2), "tol": 1}
    page = show(signed_graph(choices=choices, convergence=solved))
    hidden, dependent, noise = page.locator("#findings li").all_inner_texts()
    assert "2 hidden signals" in hidden and "<b>x</b>" in dependent and "12%" in noise
    assert "1 of 2 regressions converged" in page.text_content("#diagnostics")


def test_a_click_on_an_edge_shows_when_and_at_which_frequency_it_holds(show):
    curves = np.random.default_rng(0).normal(size=(100, 4, 40))
    curves[:, 1, 30:] += curves[:, 0, 30:]
    curves[:, 3] += curves[:, 2]
    graph = jfgm.Graph(np.kron(np.eye(2), 1 - np.eye(2)), names=AWKWARD[:4])
    profiles = [jfgm.profiles(curves, graph, over=over) for over in ("time", "frequency")]
    page = show(graph, profiles=profiles)
    for row, verdict in ((1, "No variation over time"), (0, "It varies over time")):
        page.locator("#edges tbody tr").nth(row).click()
        assert page.locator("#pair").text_content() == " – ".join(graph.edges[row])
        in_time, in_frequency = page.locator("#profiles figcaption").all_text_contents()
        assert in_time.startswith(verdict) and "over frequency" in in_frequency
    assert float(in_time.split("near ")[1].rstrip(".")) > 0.75
    assert len(page.locator(".profile").first.get_attribute("points").split()) == 20
    page.locator("#matrix").click(position={"x": 400, "y": 20})
    assert page.locator("#profiles figure").count() == 0
    with pytest.raises(jfgm.InputError, match="for this graph"):
        write_report("never.html", jfgm.Graph(graph.adjacency), profiles=profiles)
