"""Text as people save it, and seeded searches for a traceback or a silent misread."""

import codecs
import unicodedata

import numpy as np
import pytest
import rdata
import scipy.io

import jfgm
from jfgm import InputError

NAMES = ("Précuneus L", "Fz", "Insula, R", "Größe")


def csv(frame, ending="\n", **options):
    return frame.to_csv(index=False, lineterminator="\n", **options).replace("\n", ending)


def with_line(text, position, line):
    lines = text.split("\n")
    return "\n".join([*lines[:position], line, *lines[position:]])


VARIANTS = {
    "byte-order mark": lambda f: csv(f).encode("utf-8-sig"),
    "utf-16": lambda f: csv(f, sep="\t").encode("utf-16"),
    "utf-16 big-endian": lambda f: codecs.BOM_UTF16_BE + csv(f).encode("utf-16-be"),
    "utf-16 unmarked": lambda f: csv(f).encode("utf-16-le"),
    "utf-32": lambda f: csv(f).encode("utf-32"),
    "windows-1252": lambda f: csv(f).encode("cp1252"),
    "crlf": lambda f: csv(f, ending="\r\n"),
    "cr": lambda f: csv(f, ending="\r"),
    "doubled cr": lambda f: csv(f, ending="\r\r\n"),
    "decimal commas": lambda f: csv(f, sep=";", decimal=","),
    "quoted decimal commas": lambda f: csv(f, decimal=","),
    "tabs and decimal commas": lambda f: csv(f, sep="\t", decimal=","),
    "spaces and decimal commas": lambda f: csv(f, sep=" ", decimal=","),
    "excel's separator line": lambda f: "sep=|\n" + csv(f, sep="|"),
    "blank lines": lambda f: "\n" + csv(f, ending="\n\n"),
    "empty rows": lambda f: with_line(csv(f), 4, ",,,") + ",,,\n,,,\n",
    "title": lambda f: "Resting state\n\n" + csv(f),
    "padded title": lambda f: "Resting state,,,\n,,,\n" + csv(f),
    "title with commas": lambda f: "Study 4, site B, 2024\nTR,2\n" + csv(f),
    "comments": lambda f: "# made by a pipeline\n# version 2\n" + with_line(csv(f), 3, "# pause"),
    "units": lambda f: with_line(csv(f), 1, "-,,s,µV"),
    "footnote": lambda f: csv(f) + "\nSource: the scanner\n",
    "totals": lambda f: csv(f) + "Total,1,2,3\n",
    "decomposed accents": lambda f: unicodedata.normalize("NFD", csv(f)),
    "no-break spaces": lambda f: csv(f).replace(" ", "\xa0"),
    "all quoted": lambda f: csv(f, quoting=1),
    "padded cells": lambda f: csv(f, sep=";", quoting=1).replace(";", " ; "),
    "trailing delimiters": lambda f: csv(f, ending=",\n"),
    "typeset minus": lambda f: csv(f).replace("-", "\u2212"),
    "exponents": lambda f: csv(f, float_format="%.8E"),
    "no final newline": lambda f: csv(f).rstrip(),
}


def save(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("layout", ["every file", "one file", "long"])
def test_variants(variant, layout, study, tmp_path, quiet):
    if layout == "long":
        save(tmp_path / "long.csv", VARIANTS[variant](study.long(NAMES)))
    else:
        for i, frame in enumerate(study.frames(NAMES)):
            write = VARIANTS[variant] if layout == "every file" or i == 3 else csv
            save(tmp_path / f"s{i}.csv", write(frame))
    curves = quiet.read(tmp_path)
    study.assert_same(curves, NAMES)


@pytest.mark.parametrize(("encoding", "name"), [("cp1251", "Островок"), ("gbk", "岛叶左侧")])
def test_other_code_pages_are_asked_for(encoding, name, study, tmp_path):
    names = (name, "b", "c", "d")
    path = save(tmp_path / "a.csv", csv(study.long(names)).encode(encoding))
    with pytest.raises(InputError, match=r"a.csv, line 2: .*--encoding"):
        jfgm.read(path)
    study.assert_same(jfgm.read(path, encoding=encoding), names)


def two_files(folder, cells, delimiter):
    for i in (0, 1):
        rows = [("a", "b"), *zip(cells, cells[1:] + cells[:1], strict=True)]
        rows[1:] = rows[:0:-1] if i else rows[1:]
        save(folder / f"{i}.csv", "".join(delimiter.join(row) + "\n" for row in rows))
    return folder


@pytest.mark.parametrize(
    ("cells", "delimiter", "expected"),
    [
        (["1.234,5", "2,25", "3"], ";", [1234.5, 2.25, 3]),
        (["1,234.5", "2.25", "3,000"], "\t", [1234.5, 2.25, 3000]),
        (["1 234,5", "2,25", "3"], ";", [1234.5, 2.25, 3]),
        (["1'234.5", "2.25", "3"], ";", [1234.5, 2.25, 3]),
        (["1,234", "2,250", "3,001"], ";", [1.234, 2.25, 3.001]),
        (["1.0D+02", "+.5", "3."], " ", [100, 0.5, 3]),
    ],
)
def test_spellings_of_numbers(cells, delimiter, expected, tmp_path):
    assert jfgm.read(two_files(tmp_path, cells, delimiter)).values[0, 0].tolist() == expected


@pytest.mark.parametrize(
    ("cells", "delimiter", "decimal"),
    [(["1,234", "987", "5"], "\t", "."), (["1.234", "987", "5"], ";", ",")],
)
def test_a_doubtful_decimal_mark_is_asked_for(cells, delimiter, decimal, tmp_path):
    with pytest.raises(InputError, match=r"line 2, column a: 1.234 .*--decimal"):
        jfgm.read(two_files(tmp_path, cells, delimiter))
    assert jfgm.read(tmp_path, decimal=decimal).values[0, 0, 0] == 1234


def test_doubtful_dates_are_asked_for(study, tmp_path):
    frame = study.long().query("time < 8")
    frame = frame.assign(time=[f"{int(t) + 1:02}/02/2024" for t in frame.time])
    path = save(tmp_path / "a.csv", csv(frame))
    with pytest.raises(InputError, match="01/02/2024 may give the day or the month first"):
        jfgm.read(path)
    assert jfgm.read(path, date_format="%d/%m/%Y").grid.tolist() == [0, 172800, 345600, 518400]


def test_an_empty_row_is_a_missing_time_point_where_the_lengths_say_so(study, tmp_path, quiet):
    frames = study.frames()
    frames[2].iloc[5] = frames[7].iloc[-1] = frames[9].iloc[0] = np.nan
    for header in (True, False):
        curves = quiet.read(study.write(tmp_path, frames=frames, header=header))
        np.testing.assert_array_equal(curves.values, np.array(frames).swapaxes(1, 2))


def test_whole_numbers_with_and_without_a_header(study, tmp_path):
    frames = [(1000 * frame).round().astype(int) for frame in study.frames()]
    expected = np.array(frames).swapaxes(1, 2)
    assert (jfgm.read(study.write(tmp_path, frames=frames, header=False)).values == expected).all()
    with pytest.raises(InputError, match="--header"):
        jfgm.read(study.write(tmp_path, frames=frames))
    assert (jfgm.read(tmp_path, header=True).values == expected).all()


def test_nodes_named_like_keys_stay_nodes(study, tmp_path):
    names = ("Sub", "T", "Volume", "ROI")
    study.assert_same(jfgm.read(study.write(tmp_path, frames=study.frames(names))), names)


def test_names_that_look_like_markup_or_gaps_are_kept(study, tmp_path):
    names = ("<b>x</b>", "=1+1", "$a_$", "NA")
    study.assert_same(jfgm.read(study.write(tmp_path, frames=study.frames(names))), names)
    study.assert_same(jfgm.read(save(tmp_path / "long.txt", csv(study.long(names)))), names)


@pytest.mark.parametrize("seed", range(10))
def test_random_tables_are_read_exactly(seed, tmp_path, quiet):
    import pandas as pd

    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    for case in range(30):
        n, p, length = random.integers([2, 2, 8], [5, 6, 14])
        values = random.normal(size=(n, p, length)) * pick(1e-6, 1, 1e6) + pick(0, 0, 1e4)
        values[random.random(values.shape) < pick(0, 0.1)] = np.nan
        names = [pick("ROI_{}", "é {}", "10{}", "a;b,{}", 'q"{}').format(j) for j in range(p)]
        long, header = pick((True, True), (False, True), (False, False))
        sep, decimal = pick(",.", ";,", ";.", "\t.", "\t,", " .", "|.")
        options = {
            "sep": sep,
            "decimal": decimal,
            "header": header,
            "index": pick(False, True),
            "na_rep": pick("n/a", "NaN", "NA", *[""] * (sep != " ")),
            "lineterminator": pick("\n", "\r\n"),
        }
        title, encoding = pick("", "Export\n", "\n"), pick("utf-8", "utf-8-sig", "utf-16", "cp1252")
        frames = [pd.DataFrame(block.T, columns=names) for block in values]
        if header:
            frames = [frame[random.permutation(names)] for frame in frames]
        if long:
            whole = pd.concat(frames, keys=range(n), names=["Subject", "Time"])
            frame = whole.reset_index().melt(["Subject", "Time"], var_name="Node")
            frames = [frame.sample(frac=1, random_state=seed)]
        folder = tmp_path / str(case)
        folder.mkdir()
        for i, frame in enumerate(frames):
            save(folder / f"s{i}.txt", (title + frame.to_csv(**options)).encode(encoding))
        curves = quiet.read(folder)
        order = [curves.names.index(name) for name in names] if header else slice(None)
        np.testing.assert_array_equal(curves.values[:, order], values, err_msg=str(folder))


def damaged(data, random):
    place = int(random.integers(len(data)))
    scrap = [b'"', b"\n", b",", b";", b"x", b"#", b"-", b"\0", b"\xff", b"e999", b" ", b":"]
    return [
        data[:place],
        data[:place] + scrap[random.integers(len(scrap))] + data[place:],
        data[:place] + data[place + 1 :],
        data[:place] + random.bytes(1) + data[place + 1 :],
    ][random.integers(4)]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("layout", ["header", "bare", "long"])
def test_damaged_text_is_refused_or_reported_or_changes_one_value(
    layout, seed, study, tmp_path, quiet
):
    random = np.random.default_rng(seed)
    if layout == "long":
        texts = [csv(study.long(NAMES)[: 3 * 64])]
    else:
        texts = [csv(frame, header=layout == "header") for frame in study.frames(NAMES)[:3]]
    for i, text in enumerate(texts):
        save(tmp_path / f"{i}.csv", text)
    clean, refused = jfgm.read(tmp_path), 0
    for _ in range(100):
        save(tmp_path / "0.csv", damaged(texts[0].encode(), random))
        try:
            curves = quiet.read(tmp_path)
        except InputError:
            refused += 1
            continue
        if not curves.notes and curves.shape == clean.shape:
            assert sorted(curves.names) == sorted(clean.names)
            order = [curves.names.index(name) for name in clean.names]
            assert np.count_nonzero(curves.values[:, order] != clean.values) <= 1
        else:
            # A long table that was cut between two subjects is a sound, smaller one.
            assert curves.notes or (layout == "long" and curves.shape == (2, 4, 16))
    assert 10 < refused < 100


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".mat", ".rds", ".xlsx"])
def test_damaged_binary_files_raise_no_traceback(suffix, study, tmp_path, quiet):
    path, values = tmp_path / f"a{suffix}", study.values[:2, :2, :3]
    {
        ".npy": lambda: np.save(path, values),
        ".npz": lambda: np.savez(path, curves=values),
        ".mat": lambda: scipy.io.savemat(path, {"x": values}, do_compression=True),
        ".rds": lambda: rdata.write_rds(path, values),
        ".xlsx": lambda: study.long()[:70].to_excel(path),
    }[suffix]()
    data, random, messages = path.read_bytes(), np.random.default_rng(0), []
    for _ in range(60):
        try:
            quiet.read(save(path, damaged(data, random)))
        except InputError as error:
            messages.append(str(error))
    assert len(messages) > 20
    assert all(path.name in message for message in messages)
