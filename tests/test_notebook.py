import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_colab_notebook_runs(tmp_path, monkeypatch):
    monkeypatch.setenv("JFGM_SMALL", "1")
    monkeypatch.delenv("JFGM_GIT_URL", raising=False)
    notebook = nbformat.read(Path(__file__).parents[1] / "notebooks" / "colab.ipynb", as_version=4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs)
    assert float(re.search(r"AUC (\S+)", outputs[-1].text)[1]) > 0.9
