"""Ridge regression that picks its own strength, from the training data alone."""

from collections.abc import Sequence

import numpy as np
import scipy

from controllerd.compiled import Array, Indices

RIDGES = np.logspace(-6, 0, 13)
FOLDS = 4
AS_GOOD = 1.05
"""The strongest ridge whose cross-validated error is within this factor of the best is taken."""
HEDGED_RIDGES = np.logspace(-6.5, -2, 10)
"""In shares of a row's mean square."""
VOTE_POWER = 12


def cross_validated_ridge(x: Array, y: Array, constraints: Sequence[Array]) -> tuple[float, Array]:
    """The error on stretches left out, and weights w for each column of `y`, with C w ≥ 0."""
    gram, stretches = x.T @ x, np.array_split(np.arange(len(x)), FOLDS)
    errors = _left_out_errors(x, y, gram, stretches, RIDGES)
    best = [np.flatnonzero(each <= AS_GOOD * each.min())[-1] for each in errors]
    error = float(np.mean([each[n] for each, n in zip(errors, best, strict=True)]))
    return error, _weights(x, y, gram, RIDGES[best], constraints)


def hedged_ridge(
    x: Array, y: Array, parts: Indices, constraints: Sequence[Array]
) -> tuple[float, Array]:
    """The same for rows left out by their `parts`, with a mean of the ridges that did well.

    With little data, which one did best is mostly luck.
    """
    gram = x.T @ x
    ridges = HEDGED_RIDGES * np.trace(gram) / len(x)
    left_out = [np.flatnonzero(parts == part) for part in np.unique(parts)]
    errors = _left_out_errors(x, y, gram, left_out, ridges).clip(1e-12)
    votes = (errors.min(axis=1, keepdims=True) / errors) ** VOTE_POWER
    chosen = np.exp(votes @ np.log(ridges) / votes.sum(axis=1))
    return float(errors.min(axis=1).mean()), _weights(x, y, gram, chosen, constraints)


def _left_out_errors(
    x: Array, y: Array, gram: Array, parts: Sequence[Indices], ridges: Array
) -> Array:
    """For each column of `y` and each ridge, over that column's spread."""
    target, squares = x.T @ y, np.zeros((len(ridges), y.shape[1]))
    for a, b in ((x[rows], y[rows]) for rows in parts):
        values, vectors = np.linalg.eigh(gram - a.T @ a)
        shrunk = values + (len(x) - len(a)) * ridges[:, None]
        weights = vectors @ (vectors.T @ (target - a.T @ b) / shrunk[..., None])
        squares += ((a @ weights - b) ** 2).sum(axis=1)
    return (np.sqrt(squares / len(x)) / y.std(axis=0)).T


def _weights(x: Array, y: Array, gram: Array, ridges: Array, constraints: Sequence[Array]) -> Array:
    columns = zip(ridges, (x.T @ y).T, constraints, strict=True)
    return np.transpose(
        [
            _constrained(gram / len(x) + ridge * np.eye(len(gram)), target / len(x), rows)
            for ridge, target, rows in columns
        ]
    )


def _constrained(gram: Array, target: Array, rows: Array) -> Array:
    """Minimise ½ wᵀ G w − targetᵀ w with rows · w ≥ 0. Its dual is non-negative least squares."""
    root = np.linalg.cholesky(gram)
    free = scipy.linalg.solve_triangular(root, target, lower=True)
    if len(rows):
        pushes = scipy.linalg.solve_triangular(root, rows.T, lower=True)
        pushes /= np.maximum(np.linalg.norm(pushes, axis=0), 1e-300)
        free += pushes @ scipy.optimize.nnls(pushes, -free, maxiter=100 * len(rows))[0]
    return scipy.linalg.solve_triangular(root.T, free)
