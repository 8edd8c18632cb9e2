import errno
import itertools
import os
import signal
import subprocess
import sys

import pytest

from jfgm.core.disk.atomic import atomic_file, atomic_folder

EARLIER = {"a": "old", "b": "old", "notes": "mine"}
LATER = {"a": "new", "b": "new", "c": "new", "notes": "mine"}


@pytest.fixture
def folder(tmp_path):
    for name, text in EARLIER.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def write_set(folder):
    with atomic_folder(folder) as stage:
        for name in "abc":
            (stage / name).write_text("new")


def test_a_set_replaces_its_own_files_alone_and_keeps_their_modes(folder):
    (folder / "a").chmod(0o600)
    write_set(folder)
    assert contents(folder) == LATER
    assert (folder / "a").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("step", range(5))
@pytest.mark.parametrize("trouble", ["full disk", "ctrl-c"])
def test_trouble_at_any_move_leaves_one_whole_set(trouble, step, folder, monkeypatch):
    replace, calls = os.replace, itertools.count()

    def troubled(source, target):
        if next(calls) == step:
            if trouble == "full disk":
                raise OSError(errno.ENOSPC, "No space left on device")
            signal.raise_signal(signal.SIGINT)
        replace(source, target)

    monkeypatch.setattr(os, "replace", troubled)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(OSError if trouble == "full disk" else KeyboardInterrupt):
        write_set(folder)
    signal.signal(signal.SIGINT, earlier)
    assert contents(folder) == (EARLIER if trouble == "full disk" else LATER)


def test_a_failed_first_run_leaves_no_folder(tmp_path):
    with pytest.raises(KeyboardInterrupt), atomic_folder(tmp_path / "x" / "y") as stage:
        (stage / "a").write_text("half")
        raise KeyboardInterrupt
    assert contents(tmp_path) == {}


def test_a_folder_in_the_way_is_not_removed(folder):
    (folder / "c").mkdir()
    with pytest.raises(IsADirectoryError):
        write_set(folder)
    (folder / "c").rmdir()
    assert contents(folder) == EARLIER


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
@pytest.mark.parametrize(
    "writing",
    [
        "with atomic_file(folder / 'a') as file: file.write(b'half'); stop()",
        "with atomic_folder(folder) as stage: (stage / 'a').write_text('half'); stop()",
    ],
)
def test_a_fatal_signal_while_writing_cleans_up(writing, name, folder):
    script = f"""
import pathlib, signal, sys
from jfgm.core.disk.atomic import atomic_file, atomic_folder
signal.signal(signal.{name}, signal.SIG_DFL)
folder, stop = pathlib.Path(sys.argv[1]), lambda: signal.raise_signal(signal.{name})
{writing}
"""
    done = subprocess.run([sys.executable, "-c", script, folder], capture_output=True)
    assert (done.returncode, done.stderr) == (128 + getattr(signal, name), b"")
    assert contents(folder) == EARLIER


def test_a_file_is_written_through_a_link(folder):
    (folder / "link").symlink_to("a")
    with atomic_file(folder / "link") as file:
        file.write(b"new")
    assert (folder / "link").is_symlink()
    assert contents(folder)["a"] == "new"


def test_an_error_names_the_file_that_was_asked_for(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent/a'"), atomic_file(tmp_path / "absent/a"):
        pass
