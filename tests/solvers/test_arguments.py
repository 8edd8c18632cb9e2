import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jfgm
from jfgm.solvers import GroupNorm, Penalty
from jfgm.solvers.arguments import check_penalty
from tests.reference import correlated_scores, cvxpy_lasso, regression_of

SCORES = correlated_scores(0, 10, 5, 3)


def forbidding(*pairs):
    weights = np.ones((5, 5), "float32")
    weights[tuple(zip(*pairs, strict=True))] = np.inf
    return weights


def test_an_infinite_weight_is_the_regression_without_that_group():
    x, y = regression_of(SCORES, 0)
    assert jfgm.group_lasso(x, y, 0.1).norms[0] > 0
    found = jfgm.group_lasso(x, y, 0.1, 1e-6, weights=[np.inf, 1, 1, 1]).coef
    assert not found[0].any()
    np.testing.assert_allclose(found[1:], cvxpy_lasso(x[:, 1:], y, 0.1), atol=2e-3)


def test_a_forbidden_edge_is_absent_from_the_path_and_from_lambda_max():
    pulls = np.linalg.norm(np.einsum("nkm,nq->kmq", SCORES, SCORES[:, 0]), axis=(1, 2))[1:] / 10
    first = 1 + pulls.argmax()
    weights = forbidding((0, first), *((4, k) for k in range(5)))
    top = jfgm.lambda_max(SCORES, weights=weights)
    assert top[0] == pytest.approx(np.sort(pulls)[-2], rel=1e-5) and top[4] == 0
    path = jfgm.neighborhood_path(SCORES, [1, 0.3, 0.1, 0.01], weights=weights)
    assert not path.norms[:, 0, first].any() and not path.norms[:, 4].any()
    assert path.norms[2, first, 0] > 0


def test_a_forbidden_edge_has_no_score_and_spoils_no_gradient():
    def loss(scores, weights):
        soft = jfgm.edge_scores(scores, jnp.array([0.4]), rule="or", weights=weights)
        return jnp.sum(soft**2), soft

    gradient = jax.jit(jax.grad(loss, (0, 1), has_aux=True))
    weights = forbidding((0, 1), (1, 0))
    (by_scores, by_weights), soft = gradient(SCORES, weights)
    assert soft[0, 0, 1] == 0 and by_weights[0, 1] == 0 and by_weights.any()
    costly, _ = gradient(SCORES, np.minimum(weights, 1e6))
    np.testing.assert_allclose(by_scores, costly[0], atol=1e-4)
    np.testing.assert_allclose(by_weights, costly[1], atol=1e-4)


@pytest.mark.parametrize("weight", [-np.inf, np.nan, -1, "heavy"])
def test_other_odd_weights_are_refused(weight):
    with pytest.raises(jfgm.InputError, match="weights"):
        jfgm.group_lasso(*regression_of(SCORES, 0), 0.1, weights=[weight, 1, 1, 1])


NORM = GroupNorm()


class ElasticNet(Penalty):
    def value(self, blocks):
        return NORM.value(blocks) + NORM.value(blocks) ** 2 / 2

    def prox(self, blocks, threshold):
        return NORM.prox(blocks, threshold) / (1 + threshold[None, None])


class Capped(GroupNorm):
    def value(self, blocks):
        return jnp.minimum(NORM.value(blocks), 10)


class FirstRowFree(Penalty):
    def value(self, blocks):
        return NORM.value(blocks[1:])

    def prox(self, blocks, threshold):
        return blocks.at[1:].set(NORM.prox(blocks[1:], threshold))


class WrongProx(GroupNorm):
    def prox(self, blocks, threshold):
        return NORM.prox(blocks, threshold / 2)


class WrongDual(GroupNorm):
    def dual_norm(self, blocks):
        return jnp.abs(blocks).max(axis=(0, 1))


class NonNegative(Penalty):
    def value(self, blocks):
        return 30 * NORM.value(blocks)

    def prox(self, blocks, threshold):
        return NORM.prox(jnp.maximum(blocks, 0), 30 * threshold)


@pytest.mark.parametrize(
    ("penalty", "message"),
    [
        (ElasticNet(), "ElasticNet is no norm.*ridge="),
        (Capped(), "is no norm.*weights="),
        (FirstRowFree(), "is no norm.*weight of zero"),
        (WrongProx(), "has a prox that"),
        (WrongDual(), "has a dual_norm that"),
        (GroupNorm, "must be an instance"),
    ],
)
def test_a_penalty_that_the_gap_cannot_judge_is_refused_at_once(penalty, message):
    with pytest.raises(jfgm.InputError, match=message):
        jax.jit(lambda scores: jfgm.neighborhood_path(scores, [0.1], penalty=penalty))(SCORES)
    with pytest.raises(jfgm.InputError, match=message):
        jfgm.lambda_max(SCORES, penalty=penalty)
    with pytest.raises(jfgm.InputError, match=message):
        jfgm.group_lasso(SCORES, SCORES[:, 0], 0.1, penalty=penalty)


def test_a_scaled_norm_with_a_sign_constraint_is_accepted():
    assert check_penalty(NonNegative(), (3, 3, 5), "float32") is None
