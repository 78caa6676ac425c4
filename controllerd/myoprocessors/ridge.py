"""Ridge regression that picks its own strength, from the training data alone."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from controllerd.compiled import Array

RIDGES = np.logspace(-6, 0, 13)
FOLDS = 4
AS_GOOD = 1.05
"""The strongest ridge whose cross-validated error is within this factor of the best is taken."""


def cross_validated_ridge(x: Array, y: Array, constraints: Sequence[Array]) -> tuple[float, Array]:
    """The error on stretches left out, and weights w for each column of `y`, with C w ≥ 0."""
    gram, target, squares = x.T @ x, x.T @ y, np.zeros((len(RIDGES), y.shape[1]))
    for a, b in zip(np.array_split(x, FOLDS), np.array_split(y, FOLDS), strict=True):
        values, vectors = np.linalg.eigh(gram - a.T @ a)
        shrunk = values + (len(x) - len(a)) * RIDGES[:, None]
        weights = vectors @ (vectors.T @ (target - a.T @ b) / shrunk[..., None])
        squares += ((a @ weights - b) ** 2).sum(axis=1)
    errors, chosen = [], []
    for t, by_ridge in enumerate((np.sqrt(squares / len(x)) / y.std(axis=0)).T):
        best = np.flatnonzero(by_ridge <= AS_GOOD * by_ridge.min())[-1]
        damped = gram / len(x) + RIDGES[best] * np.eye(len(gram))
        chosen.append(_constrained(damped, target[:, t] / len(x), constraints[t]))
        errors.append(by_ridge[best])
    return float(np.mean(errors)), np.transpose(chosen)


def _constrained(gram: Array, target: Array, rows: Array) -> Array:
    """Minimise ½ wᵀ G w − targetᵀ w with rows · w ≥ 0. Its dual is non-negative least squares."""
    root = np.linalg.cholesky(gram)
    free = solve_triangular(root, target, lower=True)
    if len(rows):
        pushes = solve_triangular(root, rows.T, lower=True)
        pushes /= np.maximum(np.linalg.norm(pushes, axis=0), 1e-300)
        free += pushes @ nnls(pushes, -free, maxiter=100 * len(rows))[0]
    return solve_triangular(root.T, free)
