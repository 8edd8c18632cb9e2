import numpy as np
import pandas as pd
import pytest

from jfgm import Graph, InputError
from jfgm.cli.allowed import read_allowed

NAMES = ["left a", "=b", "c", "d"]
MASK = np.array([[0, 1, 0, 1], [1, 0, 1, 0], [0, 1, 0, 0], [1, 0, 0, 0]], bool)
FRAME = pd.DataFrame(MASK, NAMES, NAMES)
WRITERS = {
    "edges.csv": Graph(MASK, names=NAMES).to_csv,
    "mask.npy": lambda path: np.save(path, MASK),
    "bare.txt": lambda path: np.savetxt(path, MASK),
    "triangle.csv": lambda path: np.savetxt(path, np.triu(MASK), "%d", ","),
    "shuffled.csv": FRAME.iloc[[2, 0, 3, 1], ::-1].to_csv,
    "header.tsv": lambda path: (FRAME.iloc[::-1, ::-1] * 1).to_csv(path, sep="\t", index=False),
    "from_r.txt": lambda path: FRAME.to_csv(path, sep=" ", index_label=False),
    "from_excel.csv": lambda path: path.write_text(
        "source;target;\nLEFT\xa0A;=b;\nc;=b;\nd;left a;\n", encoding="utf-16"
    ),
    "other_names.csv": lambda path: path.write_text("Source;Target\nw;x\nc;x\nz;w\n"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_form_gives_the_mask(name, tmp_path):
    WRITERS[name](tmp_path / name)
    np.testing.assert_array_equal(read_allowed(tmp_path / name, NAMES, "wxyz"), MASK)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("source,target\nc,e\n", "'e' is no node"),
        ("source,target\nc,c\n", "allows no pair"),
        ("c,d\n", "neither those columns"),
        ("0,0.5,0,0\n" * 4, "other values"),
        ("0,1,0,0\n" * 4, "neither symmetric"),
    ],
)
def test_a_bad_file_is_refused_with_its_fault(text, message, tmp_path):
    (tmp_path / "pairs.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_allowed(tmp_path / "pairs.csv", NAMES)
