from operator import itemgetter

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jfgm
from jfgm.solvers.execution import lanes
from tests.reference import correlated_scores


def count_down(rounds_needed, width):
    """The rounds that each walker was given, and the lanes that were paid for, busy or not."""

    def advance(members, left, record):
        given, paid = record
        return jnp.maximum(left - 1, 0), (given.at[members].add(left > 0), paid + len(members))

    needed = jnp.asarray(rounds_needed)
    start = (jnp.zeros_like(needed), 0)
    left, (given, paid) = lanes.take_turns(advance, lambda left: left, needed, start, width)
    assert not np.any(left)
    return given, paid


@pytest.mark.parametrize("width", [12, 64])
@pytest.mark.parametrize("busy", [0, 3, 8, 9, 100])
def test_every_walker_gets_the_rounds_it_needs_and_no_more(width, busy):
    random = np.random.default_rng(busy)
    needed = random.integers(1, 40, 100) * (random.permutation(100) < busy)
    np.testing.assert_array_equal(count_down(needed, width)[0], needed)


def test_a_few_slow_walkers_do_not_hold_a_wide_batch():
    needed = np.r_[np.full(98, 30), 300, 300]
    _, paid = count_down(needed, 64)
    assert paid < 2 * needed.sum() < 64 * needed.max()


@pytest.mark.parametrize(
    ("width", "halved", "batches"),
    [(48, True, [48]), (64, False, [64, 4]), (64, True, [32, 32, 4])],
)
def test_only_a_wide_batch_is_halved_and_every_walker_keeps_its_own_state(width, halved, batches):
    sizes = []

    def advance(members, walkers, record):
        sizes.append(len(members))
        left, total = walkers
        return (jnp.maximum(left - 1, 0), total + (left > 0) * members), record

    needed = jnp.asarray(np.random.default_rng(0).integers(0, 40, 100))
    start = (needed, jnp.zeros_like(needed))
    (_, total), _ = lanes.take_turns(advance, itemgetter(0), start, None, width, halved=halved)
    assert sizes == batches
    np.testing.assert_array_equal(total, needed * np.arange(100))


@pytest.mark.slow
def test_wide_batches_under_vmap_and_grad_ignore_the_order_of_subjects(optimised):
    scores = correlated_scores(0, 56, 100, 7).astype(np.float32)
    lambdas = np.outer([0.8, 0.5, 0.3], jfgm.lambda_max(scores))

    def loss(scores):
        path = jfgm.neighborhood_path(scores, lambdas, 1e-6)
        return jnp.sum(path.norms**2), path

    both = np.stack([scores, scores[::-1]])
    (gradient, of_reversed), path = jax.jit(jax.vmap(jax.grad(loss, has_aux=True)))(both)
    assert path.converged.all()
    assert path.norms[:, -1].any(axis=-1).all()
    np.testing.assert_allclose(path.norms[0], path.norms[1], atol=1e-3)
    assert np.linalg.norm(gradient - of_reversed[::-1]) < 1e-2 * np.linalg.norm(gradient)
