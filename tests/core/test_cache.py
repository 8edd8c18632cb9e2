import os
import subprocess
import sys

import pytest

from jfgm.core.disk import cache

PROGRAM = """
import warnings
from jfgm.cli import console
from jfgm.core.disk.cache import enable_cache
warnings.showwarning = console.warning_printer()
import jax, jax.monitoring
jax.jit(lambda x: x + 1)(1)  # a session may have compiled something already
enable_cache()
jax.monitoring.register_event_listener(lambda name, **_: "cache_hits" in name and print("hit"))
print(jax.jit(lambda x: 2 * x)(21))
"""


def test_a_second_run_compiles_nothing_and_a_damaged_entry_heals(tmp_path, monkeypatch):
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))

    def run():
        done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
        return done.stdout.split(), done.stderr

    assert run() == (["42"], "")
    assert (tmp_path / "jfgm").stat().st_mode & 0o777 == 0o700
    (entry,) = (tmp_path / "jfgm").iterdir()
    entry.write_bytes(entry.read_bytes()[:50])
    output, warning = run()
    assert output == ["42"] and "Removed a damaged entry" in warning
    run()
    assert run() == (["hit", "42"], "")


def test_a_folder_that_others_can_write_is_not_used(tmp_path):
    tmp_path.chmod(0o777)
    with pytest.raises(PermissionError, match="other users"):
        cache.prepare(tmp_path)


def test_the_oldest_entries_go_first(tmp_path):
    for age, name in enumerate(["new-cache", "old-cache", "oldest-cache", "other"]):
        (tmp_path / name).write_bytes(b"0123456789")
        os.utime(tmp_path / name, (100 - age, 100 - age))
    cache.prepare(tmp_path, limit=25)
    assert {path.name for path in tmp_path.iterdir()} == {"new-cache", "old-cache", "other"}
