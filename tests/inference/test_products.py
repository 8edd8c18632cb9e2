import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jfgm.inference.data.batches import Batches, Batching, stacked
from jfgm.inference.data.products import each_product, hermitian_product, node_products
from jfgm.inference.scores.basis import cosine_correlations


def first_and_rest(batch):
    rows = batch.transpose(2, 0, 1)
    return rows[:1], rows[1:].reshape(1, -1, batch.shape[1])


def in_batches(values):
    plan = Batching.of(np.arange(len(values)), *values.shape[1:])
    return Batches(plan, plan.split(values))


@pytest.mark.parametrize(("nodes", "unit"), [(5, 1j), (321, 1j), (500, 1)])
def test_mirrored_blocks_give_the_whole_products(nodes, unit):
    real, other = np.random.default_rng(0).normal(size=(2, 19, nodes, 3)).astype("f")
    values = real + unit * other
    products = np.einsum("njt,nkt->tjk", values, values.conj())
    found = node_products(in_batches(values), first_and_rest)
    np.testing.assert_allclose(found, [products[0], products[1:].sum(axis=0)], atol=1e-3)
    np.testing.assert_allclose(jax.jit(each_product)(values), values @ values.mT.conj(), atol=1e-4)
    shared, inner = values[:1], values.mT.conj() @ values / nodes
    expected = shared @ inner @ shared.mT.conj()
    found = jax.jit(hermitian_product)(shared @ inner, shared)
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_mirrored_blocks_have_the_whole_products_gradient():
    random = np.random.default_rng(0)
    values, weights = random.normal(size=(6, 321, 3)), random.normal(size=(321, 321))

    def loss(values):
        return jnp.sum(node_products(in_batches(values), first_and_rest) * weights[None])

    expected = np.einsum("jk,nkt->njt", weights + weights.T, values)
    np.testing.assert_allclose(jax.jit(jax.grad(loss))(values), expected, atol=1e-3)


@pytest.mark.parametrize("nodes", [2, 9])
def test_the_cosines_products_are_alike_for_few_nodes_and_for_many(nodes):
    values = np.random.default_rng(0).normal(size=(7, nodes, 12)).astype("f")
    products, squares = cosine_correlations(in_batches(values), np.ones(12, "f"), None)
    own = values.mT @ values
    np.testing.assert_allclose(products, own.sum(axis=0), atol=1e-2)
    assert squares == pytest.approx(np.sum(own**2), rel=1e-3)


@pytest.mark.parametrize("dtypes", ["fff", "fdf", "dff"])
def test_a_batch_of_scans_keeps_every_digit_of_each(dtypes):
    values = 1e4 + np.random.default_rng(0).normal(size=(3, 7, 5))
    scans = [scan.astype(dtype).T for scan, dtype in zip(values, dtypes, strict=True)]
    batch = stacked(scans)
    np.testing.assert_array_equal(batch, np.array(scans), strict=True)
    assert batch.flags.c_contiguous
