"""Dense algebra that NumPy lacks. Importing SciPy for it would outlast a small fit."""

import numpy as np

from ident.arrays import Array

_BLOCK = 32


def solve_positive(matrix: Array, vector: Array) -> Array | None:
    """inv(matrix) vector, by Cholesky's method. None unless the matrix is positive definite."""
    size = len(vector)
    # The factor's last row is the result of the forward substitution.
    bordered = np.empty((size + 1, size + 1))
    bordered[:size, :size], bordered[size, size] = matrix, 1e300
    bordered[size, :size] = bordered[:size, size] = vector
    try:
        factor = np.linalg.cholesky(bordered)
    except np.linalg.LinAlgError:
        return None
    if not np.isfinite(factor[size, size]):
        return None
    x = factor[size, :size].copy()
    for end in range(size, 0, -_BLOCK):
        block = slice(first := max(0, end - _BLOCK), end)
        x[block] = np.linalg.solve(factor[block, block].T, x[block])
        x[:first] -= x[block] @ factor[block, :first]
    return x


def leading_rows(matrix: Array) -> Array:
    """One row for each column, each the furthest from the span of those before it."""
    left, chosen = matrix.copy(), list[int]()
    for _ in range(matrix.shape[1]):
        squares = np.sum(left**2, axis=1)
        squares[chosen] = -1.0
        chosen.append(row := int(np.argmax(squares)))
        left -= np.outer(left @ left[row], left[row]) / (squares[row] or 1.0)
    return np.array(chosen, dtype=int)


def nonnegative_least_squares(design: Array, target: Array) -> Array:
    """The x >= 0 that minimises |design x - target|, by Lawson and Hanson's active sets."""
    gram, moments = design.T @ design, design.T @ target
    gram += 1e-12 * np.diag(np.diag(gram)) + 1e-300 * np.eye(len(gram))
    x, free = np.zeros(len(gram)), np.zeros(len(gram), dtype=bool)
    for _ in range(3 * len(x)):
        slopes = np.where(free, 0.0, moments - gram @ x)
        if not slopes.max() > 1e-10 * np.abs(moments).max():
            break
        free[np.argmax(slopes)] = True
        while True:
            goal = np.zeros_like(x)
            goal[free] = np.linalg.solve(gram[np.ix_(free, free)], moments[free])
            if not len(blocked := np.flatnonzero(goal < 0)):
                break
            reach = x[blocked] / (x[blocked] - goal[blocked])
            x = np.maximum(x + reach.min() * (goal - x), 0.0)
            free[blocked[np.argmin(reach)]] = False
        x = goal
    return x
