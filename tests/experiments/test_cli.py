import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from experiments import auc, real_data
from experiments.cli import main
from experiments.methods import summarize
from jfgm import Curves, Graph, load_atlas, simulate
from jfgm.study import Experiment, Method, Setting, run


def test_shards_then_tables_give_the_threshold_table_and_figure(tmp_path):
    command = ["thresholds", "--quick", "--models", "A", "--out", str(tmp_path)]
    for shard in ("1/2", "2/2"):
        assert main([*command, "--shard", shard]) == 0
    assert not list(tmp_path.glob("*.csv"))
    assert main(command) == 0
    table = pd.read_csv(tmp_path / "threshold_auc.csv")
    assert table["replicates"].tolist() == [2] * 10
    assert (table["mean"] - table["published_mean"]).abs().max() < 0.03
    assert (tmp_path / "threshold_roc.pdf").read_bytes().startswith(b"%PDF")


def test_a_users_method_gets_a_column(tmp_path):
    def oracle(simulation):
        return {"curves": [summarize(simulation.adjacency[None], simulation.adjacency)]}

    def both(simulation):
        return {"curves": oracle(simulation)["curves"] * 2}

    methods = [
        Method("oracle", oracle),
        Method("both", both),
        Method("area", lambda _: {"auc": 0.5}),
    ]
    experiment = Experiment([Setting("A", 6, n=2), Setting("A", 6, n=3)], methods, replicates=2)
    run(experiment, tmp_path / auc.FOLDER)
    auc.write(experiment, tmp_path)
    assert "| A (n=2) | 6 | jfgm | 1.000 (0.000) [2] |" in (tmp_path / "auc.md").read_text("utf-8")
    assert pd.read_csv(tmp_path / "auc.csv")["replicates"].tolist() == [2] * 8
    assert (tmp_path / "roc.png").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["auc", "--models", "Z"], "--models takes A, B, C, D"),
        (["auc", "--p", "60"], "--p takes 50, 100, 150"),
        (["thresholds", "--methods", "pskl"], "--methods takes fpca_gx"),
        (["tables"], "holds no results"),
        (["adhd", "nowhere"], "SITE_phenotypic.csv"),
    ],
)
def test_bad_arguments_are_named(arguments, message, tmp_path, capsys):
    assert main([*arguments, "--out", str(tmp_path)]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("shard", ["0/2", "3/2", "half"])
def test_a_bad_shard_is_refused(shard, capsys):
    with pytest.raises(SystemExit):
        main(["auc", "--shard", shard])
    assert "from 1 to N" in capsys.readouterr().err


@pytest.mark.parametrize("kind", ["mat", "1D"])
def test_abide_groups_statistics_and_overlap(kind, tmp_path, monkeypatch):
    """The estimator is replaced by a star with a ray a subject, whose statistics are known."""

    def star(analysis, curves):
        adjacency = np.zeros((116, 116), dtype=bool)
        adjacency[0, 1 : curves.shape[0] + 1] = True
        return Graph(adjacency | adjacency.T, names=curves.names)

    monkeypatch.setattr(real_data, "estimate", star)
    (tmp_path / "PITT").mkdir()
    header = "\t".join(f"#{label}" for label in load_atlas("aal116").labels)
    for subject, series in enumerate(np.random.default_rng(0).normal(size=(11, 130, 116)), 50001):
        if kind == "mat":
            savemat(tmp_path / "PITT" / f"{subject}.mat", {"ROI": series})
        else:
            path = tmp_path / "PITT" / f"Pitt_00{subject}_rois_aal.1D"
            np.savetxt(path, series, delimiter="\t", header=header, comments="")
    people = {"SUB_ID": range(50001, 50012), "SITE_ID": "PITT", "DX_GROUP": [1] * 5 + [2] * 6}
    pd.DataFrame(people).to_csv(tmp_path / "PITT_phenotypic.csv", index=False)
    (tmp_path / "authors.csv").write_text(
        "dataset,analysis,group,source,target\n"
        "abide_nyu,two_percent,autism,2002,2001\nabide_nyu,two_percent,autism,2002,2101\n"
    )
    out = tmp_path / "out"
    arguments = ["abide", tmp_path, "--authors", tmp_path / "authors.csv", "--out", out]
    assert main(list(map(str, arguments))) == 0

    table = pd.read_csv(out / "abide_pitt_degrees.csv", index_col=[0, 2, 1]).sort_index()
    ours = table.loc["two_percent", "jfgm"][["edges", "degree_6", "isolated", "shared"]]
    assert ours.values.tolist() == [[5, 0, 110, 1], [6, 1, 109, 0]]
    assert "Pittsburgh site (not the paper's" in (out / "abide_pitt_degrees.md").read_text("utf-8")
    assert len(pd.read_csv(out / "abide_pitt_edges.csv")) == 22


def test_baselines_are_noticed_and_removed(monkeypatch):
    random = np.random.default_rng(0)
    series = random.normal(size=(9, 3, 40))
    levelled = Curves(series + 5 * random.normal(size=(9, 3, 1)))
    assert real_data._baselines_dominate(levelled)
    assert not real_data._baselines_dominate(Curves(series + 1e4))
    monkeypatch.setattr("jfgm.fit", lambda curves, **_: curves.values)
    fitted = real_data.estimate("two_percent_centred", levelled)
    np.testing.assert_allclose(fitted, series - series.mean(axis=2, keepdims=True), atol=1e-9)


@pytest.mark.slow
def test_fglasso_is_tuned_to_a_density():
    curves = Curves(np.asarray(simulate("D", 0, p=20).curves) / 3)
    assert real_data.fglasso_at_density(curves, 0.1).n_edges in (19, 20)
