import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import scipy.stats

from ident.inference.algebra import leading_rows, nonnegative_least_squares, solve_positive
from ident.inference.distributions import chi_square_limit, gamma_quantile


@pytest.mark.parametrize("shape", [1, 2.5, 30, 1e3, 1e6])
def test_gamma_quantiles_are_scipys(shape):
    levels = np.array([1e-6, 5e-4, 0.025, 0.5, 0.9995, 1 - 1e-10])
    assert gamma_quantile(shape, levels) == pytest.approx(
        scipy.stats.gamma.ppf(levels, shape), rel=1e-4
    )
    assert chi_square_limit(2 * shape, 1e-5) == pytest.approx(
        scipy.stats.chi2.isf(1e-5, 2 * shape), rel=1e-4
    )


@pytest.mark.parametrize("size", [1, 32, 75])
def test_a_positive_matrix_is_solved_and_another_refused(size):
    rng = np.random.default_rng(size)
    root, vector = rng.normal(size=(size, size + 3)), rng.normal(size=size)
    matrix = root @ root.T
    assert solve_positive(matrix, vector) == pytest.approx(np.linalg.solve(matrix, vector))
    lowest = np.linalg.eigvalsh(matrix)[0]
    assert solve_positive(matrix - 1.01 * lowest * np.eye(size), vector) is None


@pytest.mark.parametrize("seed", range(10))
def test_pivots_and_nonnegative_fits_are_scipys(seed):
    rng = np.random.default_rng(seed)
    design, target = rng.normal(size=(30, 8)) + 1, rng.normal(size=30) + 1
    assert list(leading_rows(design)) == list(scipy.linalg.qr(design.T, pivoting=True)[2][:8])
    assert nonnegative_least_squares(design, target) == pytest.approx(
        scipy.optimize.nnls(design, target)[0], abs=1e-8
    )
