from pathlib import Path

import jax
import jax.experimental
import pytest

jax.config.update("jax_numpy_rank_promotion", "raise")
# JAX 0.7.2, which Colab has, keeps this switch in jax.experimental.
if not hasattr(jax, "enable_x64"):
    jax.enable_x64 = jax.experimental.enable_x64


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
