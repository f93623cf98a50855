"""Covariance matrices in symbols."""

import casadi as ca

from ident.sde.language.expressions import root, where_positive

_NEGLIGIBLE = 1e-13
"""The share of a variance below which what is left of it in a Cholesky factor is rounding."""


def packed(matrix: ca.SX) -> ca.SX:
    """The lower triangle, column by column."""
    return ca.densify(matrix)[ca.Sparsity.lower(matrix.size1())].nz[:]


def unpacked(entries: ca.SX, size: int) -> ca.SX:
    return ca.tril2symm(ca.SX(ca.Sparsity.lower(size), ca.densify(entries)))


def deviations(covariance: ca.SX) -> ca.SX:
    return root(ca.densify(ca.diag(covariance)))


def factor(matrix: ca.SX) -> tuple[ca.SX, ca.SX]:
    """A lower Cholesky factor, and whether the matrix had to be changed to have one.

    A singular matrix is allowed. In an indefinite one, correlations shrink until it is not.
    """
    size = matrix.size1()
    lower, changed = ca.SX(size, size), ca.SX(0)
    left = [matrix[i, i] for i in range(size)]
    for j in range(size):
        changed = ca.logic_or(changed, left[j] < 0)
        if left[j].is_zero():
            continue
        pivot = ca.if_else(left[j] <= _NEGLIGIBLE * ca.fabs(matrix[j, j]), 0, left[j])
        inverse = where_positive(pivot, lambda x: 1 / ca.sqrt(x))
        lower[j, j] = pivot * inverse
        for i in range(j + 1, size):
            cross = matrix[i, j] - lower[i, :] @ lower[j, :].T
            if cross.is_zero():
                continue
            changed = ca.logic_or(changed, cross**2 > ca.fmax(left[j], 0) * left[i])
            entry, room = cross * inverse, ca.fmax(left[i], 0)
            lower[i, j] = ca.if_else(entry**2 > room, ca.sign(entry) * root(room), entry)
            left[i] -= lower[i, j] ** 2
    return lower, changed


def thinness(matrix: ca.SX) -> ca.SX:
    """The least share of a variance that the variables before it leave unexplained."""
    lower, least = factor(matrix)[0], ca.SX(1)
    for j in range(1, matrix.size1()):
        share = ca.if_else(matrix[j, j] > 0, lower[j, j] ** 2 / matrix[j, j], 1)
        least = ca.fmin(least, share)
    return least


def semidefinite(matrix: ca.SX) -> ca.SX:
    """The matrix itself if it is positive semidefinite, else one like it that is."""
    lower, changed = factor(matrix)
    return ca.if_else(changed, lower @ lower.T, matrix)
