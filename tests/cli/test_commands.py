import html
import os
import re
import shlex
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from scipy.io import loadmat

import jfgm
from jfgm.cli import main
from jfgm.cli.arguments import build_parser
from jfgm.cli.console import with_flags

FILES = {"edges.csv", "graph.npz", "graph.png", "report.html"}
PROGRAM = [sys.executable, "-m", "jfgm"]


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    path = tmp_path_factory.mktemp("simulated") / "new" / "a.npz"
    assert main(["simulate", "A", "--out", str(path), "-n60", "-p10", "--time-points=40"]) == 0
    return path


@pytest.fixture
def out(tmp_path, monkeypatch):
    """A folder with an earlier result and a file of the user's."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    (tmp_path / "out").mkdir()
    for name in (*FILES, "notes.txt"):
        (tmp_path / "out" / name).write_text("earlier")
    return tmp_path / "out"


def untouched(folder):
    found = {path.name: path.read_bytes() for path in folder.iterdir()}
    return found == dict.fromkeys((*FILES, "notes.txt"), b"earlier")


def run(*arguments):
    try:
        return main(list(map(str, arguments)))
    except SystemExit as stop:
        return stop.code


@pytest.mark.parametrize(
    "command", [[], ["demo"], ["fit"], ["compare"], ["associate"], ["inspect"], ["simulate"]]
)
def test_help_loads_no_library_and_its_examples_parse(command):
    timed = [sys.executable, "-X", "importtime", "-m", "jfgm", *command, "--help"]
    done = subprocess.run(timed, capture_output=True, text=True, check=True)
    assert not re.search(r"\| +(numpy|jax|pandas|matplotlib)$", done.stderr, re.MULTILINE)
    for example in done.stdout.split("examples:")[1].strip().splitlines():
        assert build_parser().parse_args(shlex.split(example)[1:]).command


def test_advice_names_flags_where_there_are_any():
    advice = "Try Default(noise=False, hidden=0), Default(baseline=True) or Default(components=)."
    assert with_flags(advice) == "Try --no-noise --hidden 0, --baseline or Default(components=)."


def test_version(capsys):
    assert run("--version") == 0
    assert capsys.readouterr().out == f"jfgm {jfgm.__version__}\n"


def test_simulate_writes_what_the_library_draws(data):
    truth = jfgm.simulate("A", 0, n=60, p=10, time_points=40)
    with np.load(data) as archive:
        assert archive["format_version"] == 1
        for name in ("curves", "grid", "adjacency"):
            np.testing.assert_array_equal(archive[name], getattr(truth, name))


def test_fit_writes_what_the_library_finds(data, out, capsys):
    assert run("fit", data, "--fdr", 0.1, "--out", out) == 0
    printed = capsys.readouterr()
    assert "60 subjects, 10 nodes, 40 time points" in printed.out
    assert printed.err == ""
    assert {path.name for path in out.iterdir()} == FILES | {"notes.txt", "profiles.csv"}
    with np.load(data) as archive:
        expected = jfgm.fit(archive["curves"], fdr=0.1)
        over_time = jfgm.profiles(archive["curves"], expected)
    profiles = pd.read_csv(out / "profiles.csv").groupby("over")
    assert set(profiles.groups) == {"time", "frequency"}
    np.testing.assert_allclose(
        profiles.get_group("time")["correlation"], over_time.values.ravel(), atol=1e-4
    )
    graph = jfgm.load_graph(out / "graph.npz")
    table = pd.read_csv(out / "edges.csv", dtype={"source": str, "target": str})
    assert list(table)[:3] == ["source", "target", "weight"]
    assert list(zip(table.source, table.target, strict=True)) == graph.edges == expected.edges
    assert shlex.split(graph.info["origin"]["command"])[:3] == ["jfgm", "fit", str(data)]
    assert imread(out / "graph.png").std() > 0.01


def test_compare_finds_a_planted_difference_between_named_regions(tmp_path, capsys):
    curves = np.random.default_rng(0).normal(size=(120, 10, 8)) @ np.eye(8).repeat(5, axis=1)
    curves[:60, 0] += curves[:60, 1]
    (tmp_path / "scans").mkdir()
    labels = jfgm.load_atlas("aal116").labels[:10]
    for subject, scan in enumerate(curves):
        table = pd.DataFrame(scan.T, columns=[f"Mean_{label}" for label in labels])
        table.to_csv(tmp_path / "scans" / f"sub-{subject:03}.csv", index=False)
    people = {"participant_id": [f"sub-{k:03}" for k in range(120)], "DX": [1] * 60 + [0] * 60}
    pd.DataFrame(people).to_csv(tmp_path / "people.csv", index=False)
    options = ["--participants", tmp_path / "people.csv", "--by", "DX!=0", "--atlas", "aal116"]
    assert run("compare", tmp_path / "scans", *options, "--out", tmp_path / "out") == 0
    assert "Second group (DX==0): 60 subjects, 10 nodes" in capsys.readouterr().out
    different = pd.read_csv(tmp_path / "out" / "edges.csv").query("different")
    assert different[["source", "target", "edge_in"]].to_numpy().tolist() == [
        ["Precentral_L", "Precentral_R", "first"]
    ]
    assert (
        jfgm.load_graph(tmp_path / "out" / "second.npz").info["origin"]["subjects"][0] == "sub-060"
    )


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Sixty scans of ten nodes, in which the dependence of n0 and n1 grows with age."""
    folder, random = tmp_path_factory.mktemp("study"), np.random.default_rng(0)
    people = pd.DataFrame({"participant_id": [f"sub-{k:03}" for k in range(60)]})
    people["Age"], people["Site"] = random.uniform(20, 60, 60), ["x", "y", "z"] * 20
    people["family"] = np.arange(60) // 2
    people.to_csv(folder / "people.csv", index=False)
    curves, motion = random.normal(size=(60, 10, 40)), random.normal(size=(60, 1, 40))
    curves[:, 0] += (people.Age.to_numpy()[:, None] - 20) / 40 * curves[:, 1]
    curves[:, 2] += curves[:, 3]
    curves[:, 4:6] += motion
    names = [f"n{node}" for node in range(10)]
    for kind, series, columns in (("scans", curves, names), ("motion", motion, ["shift"])):
        (folder / kind).mkdir()
        for subject, values in zip(people.participant_id, series, strict=True):
            table = pd.DataFrame(values.T, columns=columns)
            table.to_csv(folder / kind / f"{subject}.csv", index=False)
    places = pd.DataFrame(random.normal(size=(10, 3)) * 40, columns=list("xyz"))
    places.assign(name=names, network=list("aabbbccccc")).to_csv(folder / "nodes.csv", index=False)
    return folder


def run_on(study, command, options, out):
    inputs = [study / "scans", "--participants", study / "people.csv", "--out", out]
    return run(command, *inputs, *(part.format(study) for part in options.split()))


def pairs(out, where="weight >= 0"):
    table = pd.read_csv(out / "edges.csv").query(where)
    return set(table.source + table.target)


@pytest.mark.slow
@pytest.mark.parametrize("stream", ["--stream", "--no-stream"])
def test_the_flags_for_nuisance_and_selection_reach_the_fit(stream, study, tmp_path):
    (tmp_path / "allowed.csv").write_text("source,target\nn2,n3\nn4,n5\n")
    options = f"{stream} --covariate Site --cluster family --confounds {{}}/motion --hidden 0 "
    options += f"--no-noise --min-correlation 0.05 --allowed {tmp_path}/allowed.csv "
    assert run_on(study, "fit", options + "--atlas {}/nodes.csv", tmp_path) == 0
    assert pairs(tmp_path) == {"n2n3"}  # n0-n1 is not allowed, and n4-n5 is motion
    info = jfgm.load_graph(tmp_path / "graph.npz").info
    assert info["choices"]["clusters"] == 30
    expected = {"covariates": ["Site"], "hidden": 0, "noise": False, "min_correlation": 0.05}
    assert {name: info["settings"][name] for name in expected} == expected
    assert info["origin"]["places"]["networks"] == list("aabbbccccc")


def test_associate_finds_the_pair_that_changes_with_age(study, tmp_path, capsys):
    options = "--with Age --covariate Site --strengths --atlas {}/nodes.csv"
    assert run_on(study, "associate", options, tmp_path) == 0
    said = capsys.readouterr().out
    assert "Took Age as a number" in said and said.count("Pairs that change significantly: 1") == 2
    assert pairs(tmp_path, "total_different and total_low > 0") == {"n0n1"}
    networks = pd.read_csv(tmp_path / "networks.csv").query("total_qvalue < 0.001")
    assert networks[["source", "target", "different"]].to_numpy().tolist() == [["a", "a", True]]
    assert pairs(tmp_path, "different and low > 0") == {"n0n1"}
    assert set(pd.read_csv(tmp_path / "nodes.csv").node[:2]) == {"n0", "n1"}
    strengths = pd.read_csv(tmp_path / "strengths.csv")["n0 -- n1"]
    assert strengths.corr(pd.read_csv(study / "people.csv").Age) > 0.5
    with np.load(tmp_path / "association.npz") as archive:
        np.testing.assert_allclose(archive["strengths"][:, 0], strengths, rtol=1e-5)
    assert imread(tmp_path / "graph.png").std() > 0.01


@pytest.mark.slow
def test_compare_takes_covariates_and_clusters(study, tmp_path):
    assert run_on(study, "compare", "--by Age>40 --covariate Site --cluster family", tmp_path) == 0
    assert pairs(tmp_path, "different and low > 0") == {"n0n1"}
    table = pd.read_csv(tmp_path / "pairs.csv")
    assert len(table) == 45 and table["total_different"].tolist() == [True] + [False] * 44


@pytest.mark.slow
def test_an_effect_that_all_sites_share_is_no_interaction(study, tmp_path, capsys):
    assert run_on(study, "associate", "--with Age --interaction Site", tmp_path) == 0
    assert "an interaction: (Age) x (Site: y - x), (Age) x (Site: z - x)" in capsys.readouterr().out
    assert pairs(tmp_path, "different or total_different") == set()


@pytest.mark.slow
@pytest.mark.parametrize("command", ["associate --with Age", "compare --by Age>40"])
def test_group_commands_test_only_allowed_pairs(command, study, tmp_path):
    (tmp_path / "allowed.csv").write_text("source,target\nn2,n3\nn4,n5\n")
    command, options = command.split(maxsplit=1)
    assert run_on(study, command, f"{options} --allowed {tmp_path}/allowed.csv", tmp_path) == 0
    assert pairs(tmp_path, "pvalue < 1") == {"n2n3", "n4n5"}


def test_inspect_writes_its_picture(study, tmp_path, capsys):
    assert run_on(study, "inspect", "--covariate Site", tmp_path / "curves.png") == 0
    assert "60 subjects, 10 nodes, 40 time points" in capsys.readouterr().out
    assert imread(tmp_path / "curves.png").std() > 0.01


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fit absent.npy --out {out}", "absent.npy"),
        ("fit {out}/graph.png --out {out}/..", "graph.png"),
        ("fit {data} --density 2 --out {out}", "density must be"),
        ("fit {data} --density 0.1 --fdr 0.1 --out {out}", "not both"),
        ("fit {data} --preset paper --fdr 0.1 --out {out}", "no p-values"),
        ("fit {data} --preset paper --no-noise --out {out}", "belongs to the default"),
        ("fit {data} --hidden -1 --out {out}", "whole number"),
        ("fit {data} --allowed absent.csv --out {out}", "absent.csv"),
        ("fit {data} --allowed {out}/edges.csv --out {out}", "would overwrite the input"),
        ("associate {data} --with Age --out {out}", "Age"),
        ("fit {data} --atlas aal116 --out {out}", "116 regions, but the data has 10"),
        ("fit {data} --out {out}/notes.txt/sub", "notes.txt is not a folder"),
        ("fit {data} --out ''", "must not be empty"),
        ("fit {out}/edges.csv --out {out}", "would overwrite the input"),
        ("compare {data} --by DX==1 --out {out}", "participant"),
        ("simulate Z --out {out}/graph.npz", "unknown model"),
        ("simulate A -p 1 --out {out}/graph.npz", "at least 2"),
        ("simulate A --seed -1 --out {out}/graph.npz", "whole number"),
        ("simulate A --out {out}/edges.csv", "an .npz"),
        ("", "usage"),
    ],
)
def test_bad_input_exits_with_2_and_keeps_the_result(arguments, message, data, out, capsys):
    assert run(*(part.format(data=data, out=out) for part in shlex.split(arguments))) == 2
    assert message in capsys.readouterr().err
    assert untouched(out)


def test_awkward_names_and_a_warning_reach_every_output(data, out, tmp_path, capsys):
    with np.load(data) as archive:
        curves = archive["curves"]
    curves[7, 0] = 1
    names = ("<b>x</b>", "=1+1", "$a_$", *"defghij")
    keys = pd.MultiIndex.from_product(
        [range(60), names, range(40)], names=["subject", "node", "time"]
    )
    pd.Series(curves.ravel(), keys, name="value").to_csv(tmp_path / "long.csv")
    assert run("fit", tmp_path / "long.csv", "--out", out) == 0
    assert set(jfgm.load_graph(out / "graph.npz").names) == set(names)
    table = pd.read_csv(out / "edges.csv")
    assert {"<b>x</b>", "'=1+1", "$a_$"} <= {*table.source, *table.target}
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("warning: ") and "constant" in line and "<b>x</b>" in line
    assert html.escape(line.removeprefix("warning: ")) in (out / "report.html").read_text(
        encoding="utf-8"
    )


@pytest.mark.slow
def test_a_disk_that_fills_keeps_the_earlier_result(data, out):
    # The edge table fits within this limit on a file's size, and the report does not.
    limited = ["sh", "-c", 'ulimit -f 100; exec "$@"', "sh", *PROGRAM, "fit", data, "--out", out]
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    done = subprocess.run(limited, capture_output=True, text=True, env=environment)
    assert done.returncode == 2
    assert "cannot write the results" in done.stderr and "Traceback" not in done.stderr
    assert untouched(out)


def test_a_terminal_gets_a_bar_and_ctrl_c_keeps_the_earlier_result(data, out):
    pty, termios = pytest.importorskip("pty"), pytest.importorskip("termios")
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    # As at a terminal, even where the tests run in the background with Ctrl-C ignored.
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    command = [*PROGRAM, "fit", data, "--out", out]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=terminal) as process:
        signal.signal(signal.SIGINT, earlier)
        os.close(terminal)
        shown = b""
        while b"%|" not in shown:
            shown += os.read(screen, 1000)
        process.send_signal(signal.SIGINT)
    os.close(screen)
    assert process.returncode == -signal.SIGINT
    assert untouched(out)


@pytest.mark.slow
def test_the_demo_recovers_the_graph(tmp_path, capsys):
    assert run("demo", "--out", tmp_path) == 0
    scores = re.search(r"precision (\S+), recall (\S+)", capsys.readouterr().out)
    assert min(map(float, scores.groups())) > 0.85
    assert imread(tmp_path / "demo.png").std() > 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    ("site", "size"), [("adhd200/Peking", "194 subjects"), ("abide/PITT", "56 subjects")]
)
def test_real_recordings_need_no_further_option(site, size, shared, tmp_path, capsys):
    folder = shared / "data" / site
    table = f"{folder}_phenotypic.csv"
    assert run("fit", folder.parent, "--participants", table, "--out", tmp_path) == 0
    printed = capsys.readouterr()
    assert f"{size}, 116 nodes" in printed.out
    assert jfgm.load_graph(tmp_path / "graph.npz").adjacency[0, 1]  # the two precentral gyri
    scans = {scan.stem: loadmat(scan) for scan in folder.glob("*.mat")}
    flawed = {
        subject
        for subject, variables in scans.items()
        for name, values in variables.items()
        if not name.startswith("__") and (np.ptp(values, axis=0) == 0).any()
    }
    assert {subject for subject in scans if subject in printed.err} == set(sorted(flawed)[:3])
    cases = str(jfgm.load_graph(tmp_path / "graph.npz").info["warning_cases"])
    assert {subject for subject in scans if subject in cases} == flawed
    assert len(flawed) == (12 if scans else 0)


@pytest.mark.slow
def test_a_cohort_of_many_sites_runs_to_a_report(shared, tmp_path, capsys):
    """The scans differ in length, and some have empty regions."""
    folder = shared / "data" / "abide_cohort"
    whole = ["--participants", folder / "participants.csv", "--lengths", "whole"]
    assert run("fit", folder, *whole, "--where", "SUB_ID>51400", "--out", tmp_path) == 0
    assert "counts as missing" in capsys.readouterr().err
    assert {path.name for path in tmp_path.iterdir()} == FILES | {"profiles.csv"}
    assert "0051478" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert jfgm.load_graph(tmp_path / "graph.npz").n_edges > 200

    assert run("inspect", folder, "--out", tmp_path / "curves.png") == 0
    assert "78 to 316 time points; each scan is used whole" in capsys.readouterr().out


@pytest.mark.slow
def test_autism_shows_in_the_total_changes_of_a_cohort(shared, tmp_path):
    folder = shared / "data" / "abide_cohort"
    given = [f"--covariate={name}" for name in ("SITE_ID", "AGE_AT_SCAN", "SEX", "func_mean_fd")]
    table = ["--participants", folder / "participants.csv", "--with", "DX_GROUP"]
    assert run("associate", folder / "scans", *table, *given, "--out", tmp_path) == 0
    found = jfgm.load_association(tmp_path / "association.npz").total
    assert found.different.sum() // 2 >= 600 and found.graph_pvalue <= 0.01
