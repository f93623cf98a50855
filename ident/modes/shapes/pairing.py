"""How alike two shapes are, and which modes of two lists belong together."""

from collections.abc import Sequence

import numpy as np

from ident.arrays import Array


def mac(first: Array, second: Array) -> Array:
    """The modal assurance criterion between the columns of two matrices.

    It is 1 for shapes that differ only in scale and phase, and 0 for shapes at right angles.
    """
    first, second = (x / (np.linalg.norm(x, axis=0) + 1e-300) for x in (first, second))
    return np.minimum(np.abs(first.conj().T @ second) ** 2, 1.0)


def unit_weights(shapes: Array, units: Sequence[str]) -> Array:
    """A factor for each channel that makes those in each unit as large as those in any other.

    Without it a MAC would see only the unit that has the largest numbers. `shapes` is channels by
    modes. Channels that all share one unit get the factor 1.
    """
    weights = np.ones(len(units))
    if len(set(units)) > 1 and shapes.size:
        for unit in set(units):
            rows = np.equal(units, unit)
            sizes = np.mean(np.abs(shapes[rows]) ** 2, axis=0)
            weights[rows] = np.exp(-np.mean(np.log(sizes + 1e-200)) / 2)
    return weights


def best_pairs(costs: Array, limit: float) -> list[tuple[int, int]]:
    """The pairs of row and column with the least cost, where leaving both alone costs `limit`."""
    from scipy.optimize import linear_sum_assignment

    rows, columns = linear_sum_assignment(np.fmin(costs, limit))
    return [(int(i), int(j)) for i, j in zip(rows, columns, strict=True) if costs[i, j] < limit]
