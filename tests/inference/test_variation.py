import numpy as np
import pytest

from jfgm.inference.data.batches import Batches, Batching
from jfgm.inference.edges.variation import between_clusters


def own_values(scores):
    return scores.swapaxes(0, 1)


@pytest.mark.parametrize(
    "sizes", [[1] * 70, [31, 2, 31, 5], [32, 32, 3], [5, 100, 1, 22, 40], [33, 63, 1]], ids=str
)
def test_clusters_that_span_batches_are_summed_whole(sizes):
    random = np.random.default_rng(0)
    clusters = random.permutation(np.repeat(np.arange(len(sizes)), sizes))
    values = random.normal(size=(len(clusters), 2, 3)).astype("f")
    plan = Batching.of(clusters, 2, 3)
    sums = np.stack([values[clusters == code].sum(axis=0) for code in range(len(sizes))])
    np.testing.assert_allclose(
        between_clusters(Batches(plan, plan.split(values)), clusters, own_values),
        np.einsum("gak,gbk->abk", sums, sums) / len(clusters) ** 2,
        atol=1e-6,
    )
