"""Quantiles that every analysis needs. Importing SciPy for them would outlast a small fit."""

from statistics import NormalDist

import numpy as np

from ident.arrays import Array

normal_quantile = np.vectorize(NormalDist().inv_cdf, otypes=[float])


def gamma_quantile(shape: float, levels: Array | float) -> Array:
    """For a shape of at least 1 and unit scale, to 1e-4 of the value at levels 1e-6 to 1 - 1e-10.

    The density of the logarithm, exp(shape (u - e^u)), is summed on a grid.
    """
    edges = np.linspace(-25, 8, 8001) / np.sqrt(shape)
    middles = (edges[1:] + edges[:-1]) / 2
    below = np.cumsum(np.exp(shape * (middles - np.expm1(middles))))
    return shape * np.exp(np.interp(np.asarray(levels), below / below[-1], edges[1:]))


def chi_square_limit(freedom: float, chance: float) -> float:
    """The value that a chi-square variable exceeds with this chance."""
    return 2 * float(gamma_quantile(freedom / 2, 1 - chance))
