import os
import re
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOK = Path(__file__).parents[1] / "notebooks" / "colab.ipynb"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_colab_notebook_runs(tmp_path, monkeypatch):
    """With JFGM_SOURCE set, as .ci/check-colab sets it, the notebook installs jfgm itself."""
    monkeypatch.setenv("JFGM_SMALL", "1")
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    # Colab has loaded NumPy before the first cell, so an upgrade of it would break the kernel.
    notebook.cells.insert(0, nbformat.v4.new_code_cell("import numpy"))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs)
    text = "".join(
        each.get("text") or each.get("data", {}).get("text/plain", "") for each in outputs
    )
    assert f"JAX {metadata.version('jax')}," in text
    ours, published = re.search(r"jfgm +(0\.\d+) .*\n.*paper +(0\.\d+)", text).groups()
    assert float(ours) == pytest.approx(float(published), abs=0.015)
    assert float(re.search(r"AUC (\S+); 8 of 8", text)[1]) > 0.9
    losses = [float(loss) for loss in re.findall(r"loss (\S+)", text)]
    assert losses[-1] < losses[0]
    assert len(re.findall(r"^\| [\w ]+ \| \d+\.\d+ \| \d+\.\d+ \|$", text, re.MULTILINE)) == 5


@pytest.mark.parametrize(
    ("files", "source", "expected"),
    [
        ([], "https://example.org/jfgm.git", "git+https://example.org/jfgm.git"),
        ([], "git+ssh://git@example.org/jfgm", "git+ssh://git@example.org/jfgm"),
        (["jfgm/jfgm/py.typed"], "jfgm", "{}/jfgm"),
        (["jfgm-0.1.0-py3-none-any.whl"], "", "{}/jfgm-0.1.0-py3-none-any.whl"),
        (["clone/jfgm/py.typed", "sample_data/table.csv"], "", "{}/clone"),
    ],
)
def test_the_first_cell_finds_what_to_install(files, source, expected, tmp_path, monkeypatch):
    for file in files:
        (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / file).touch()
    commands = []

    def record(command, **_):
        commands.append(command)
        return subprocess.CompletedProcess(command, 0)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JFGM_SOURCE", source)
    monkeypatch.setattr(metadata, "distributions", lambda name: [])
    monkeypatch.setattr(subprocess, "run", record)
    exec(nbformat.read(NOTEBOOK, as_version=4).cells[1].source, {})
    assert [command[-1] for command in commands] == [expected.format(tmp_path.resolve())]
