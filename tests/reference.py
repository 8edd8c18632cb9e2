"""Plain float64 versions of what jfgm computes, to test it against."""

import cvxpy as cp
import numpy as np


def correlated_scores(seed, n, p, m):
    """Scores of a chain of nodes with unequal variances."""
    random = np.random.default_rng(seed)
    scores = random.normal(size=(n, p, m)) * random.uniform(0.5, 2, size=(1, p, 1))
    for node in range(1, p):
        scores[:, node] += scores[:, node - 1] @ random.normal(size=(m, m)) * 0.6 / np.sqrt(m)
    return scores


def objective(x, y, coef, lam, weights=1.0, ridge=0.0):
    coef = np.asarray(coef, float)
    residual = y - np.einsum("nkm,kmq->nq", x, coef)
    norms = np.linalg.norm(coef, axis=(1, 2))
    penalty = lam * np.sum(weights * norms) + ridge * np.sum(norms**2) / 2
    return np.sum(residual**2) / (2 * len(y)) + penalty


def relative_gap(x, y, coef, lam):
    """Primal minus dual, in the textbook form."""
    n = len(y)
    residual = y - np.einsum("nkm,kmq->nq", x, np.asarray(coef, float))
    pull = np.linalg.norm(np.einsum("nkm,nq->kmq", x, residual), axis=(1, 2)).max() / n
    dual_point = residual * lam / max(pull, lam)
    dual = (np.sum(y**2) - np.sum((y - dual_point) ** 2)) / (2 * n)
    return (objective(x, y, coef, lam) - dual) / (np.sum(y**2) / (2 * n))


def worst_gy_gap(scores, path):
    """The largest `relative_gap` of a path, with each node on its own design."""
    coef, lambdas, gaps = np.asarray(path.coef), np.asarray(path.lambdas, float), []
    for node, rotation in enumerate(np.asarray(scores.rotations, float)):
        own = np.delete(np.asarray(scores.coordinates, float) @ rotation, node, 1)
        response = np.asarray(scores.values[:, node], float)
        for blocks, lam in zip(coef[:, node], lambdas[:, node], strict=True):
            gaps.append(relative_gap(own, response, np.delete(blocks, node, 0), lam))
    return np.max(gaps)


def cvxpy_lasso(x, y, lam, weights=None, ridge=0.0, diagonal=False, tol=1e-8):
    n, groups, m = x.shape
    weights = np.ones(groups) if weights is None else weights
    coef = cp.Variable((groups * m, y.shape[1]))
    blocks = cp.reshape(coef, (groups, m * y.shape[1]), order="C")
    loss = cp.sum_squares(y - x.reshape(n, -1) @ coef) / (2 * n) + ridge * cp.sum_squares(coef) / 2
    rules = [cp.multiply(np.tile(1 - np.eye(m), (groups, 1)), coef) == 0] if diagonal else []
    cp.Problem(cp.Minimize(loss + lam * weights @ cp.norm(blocks, 2, axis=1)), rules).solve(
        solver=cp.CLARABEL, tol_gap_abs=tol, tol_gap_rel=tol, tol_feas=tol
    )
    return coef.value.reshape(groups, m, -1)


def regression_of(scores, node):
    return np.delete(scores, node, axis=1), scores[:, node]


def scv_criterion(x, y, support, folds=5, ridge=0.1):
    design = x[:, support].reshape(len(x), -1)
    values = []
    for test in np.array_split(np.arange(len(x)), folds):
        seen, response = np.delete(design, test, axis=0), np.delete(y, test, axis=0)
        coef = np.linalg.solve(seen.T @ seen + ridge * np.eye(seen.shape[1]), seen.T @ response)
        error = np.sum((y[test] - design[test] @ coef) ** 2)
        values.append(error + np.log(len(test)) * np.sum(support))
    return np.mean(values)
