import gc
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
    """Compiling takes most of the time, so do less of it, and share it between processes."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = tempfile.mkdtemp(prefix="jfgm-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
        set_everywhere("jax_compilation_cache_dir", folder)
    set_everywhere("jax_persistent_cache_min_compile_time_secs", 0)
    # This halves it. Set the variable to 0 to test the machine code that users get.
    if "JAX_DISABLE_MOST_OPTIMIZATIONS" not in os.environ:
        set_everywhere("jax_disable_most_optimizations", True)


def set_everywhere(option, value):
    """In this process, and in those that it starts."""
    jax.config.update(option, value)
    os.environ[option.upper()] = str(value)


@pytest.fixture(autouse=True)
def room_for_programs(request):
    """Each compiled program maps some memory, and Linux allows a process 65,530 mappings."""
    yield
    maps = Path("/proc/self/maps")
    # Counting them takes too long to follow every quick test.
    slow = request.node.get_closest_marker("slow")
    if slow and maps.exists() and maps.read_bytes().count(b"\n") > 35_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the recordings in ../shared are absent")
    return folder


@pytest.fixture
def optimised():
    """What is compiled meanwhile goes through XLA's optimiser, as a user's programs do."""
    before = jax.config.values["jax_disable_most_optimizations"]
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", before)


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield
