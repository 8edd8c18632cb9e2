import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jfgm.core.machine import compiling
from jfgm.core.machine.compiling import bucket, quick_jit


@pytest.mark.parametrize(
    "transform",
    [
        lambda f: f,
        jax.jit,
        jax.checkpoint,
        lambda f: lambda x: jax.vmap(f)(x[None])[0],
        lambda f: lambda x: jax.value_and_grad(f)(x)[0],
        lambda f: lambda x: jax.lax.map(f, x[None])[0],
    ],
)
def test_quick_jit_works_under_every_transformation(transform):
    square, three = quick_jit(lambda x, power: x**power), np.array(3, "float32")
    assert transform(lambda x: square(x, 2) + square(three, 2))(jnp.float32(2)) == 13


def test_an_option_that_xla_does_not_know_is_left_out(monkeypatch):
    monkeypatch.setattr(compiling, "_NEW_EMITTERS", "xla_cpu_retired")
    assert quick_jit(jnp.negative)(np.ones(1, "float32")) == -1


def test_buckets_are_few_and_waste_little():
    sizes = np.arange(1, 4097)
    padded = np.array([bucket(int(size)) for size in sizes])
    assert np.all((sizes <= padded) & (padded <= np.maximum(sizes + 7, 1.125 * sizes)))
    assert len(set(padded)) < 60
