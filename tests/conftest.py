import os
import shutil
import tempfile
from pathlib import Path

import jax
import jax.experimental
import pytest

jax.config.update("jax_numpy_rank_promotion", "raise")
# JAX 0.7.2, which Colab has, keeps this switch in jax.experimental.
if not hasattr(jax, "enable_x64"):
    jax.enable_x64 = jax.experimental.enable_x64


def pytest_configure(config):
    """Compiling takes most of the time, so workers and child processes share one cache."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = os.environ["JAX_COMPILATION_CACHE_DIR"] = tempfile.mkdtemp(prefix="jfgm-tests-")
        jax.config.update("jax_compilation_cache_dir", folder)
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the recordings in ../shared are absent")
    return folder


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield
