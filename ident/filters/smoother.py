"""Rauch, Tung and Striebel's backward pass over a Gaussian filter's reports.

The smoother of modal models is separate. It knows each transition in closed form, so it stores no
cross-covariances and goes a row at a time, which long records of many modes need.
"""

import numpy as np

from ident.arrays import Array
from ident.filters.rows import symmetric


def smoothed(rest: Array, size: int) -> tuple[Array, Array]:
    """The change in each row's mean, and its covariance, given all the rows.

    `rest` is the end of the reports: the predicted mean, covariance and covariance with the row
    before, then the updated mean and covariance.
    """
    triangle = size * (size + 1) // 2
    parts = np.split(rest, np.cumsum([size, triangle, size**2, size]), axis=1)
    predicted, updated = symmetric(parts[1], size), symmetric(parts[4], size)
    correction = parts[3] - parts[0]
    # Inverting correlations makes the cut-off independent of the states' units.
    sd = np.sqrt(np.maximum(np.diagonal(predicted, axis1=1, axis2=2), 0))
    weights = np.divide(1, sd, out=np.zeros_like(sd), where=sd > 1e-100)
    outer = weights[:, :, None] * weights[:, None, :]
    inverse = np.linalg.pinv(predicted * outer, rcond=1e-12, hermitian=True) * outer
    cross = parts[2].reshape(-1, size, size)
    gains = cross @ inverse
    # In this form an error in the gain, which a vague start makes large, counts only as its square.
    explained = (2 * cross - gains @ predicted) @ gains.swapaxes(1, 2)
    change, covariance = np.zeros_like(correction), updated.copy()
    covariance[:-1] -= (explained + explained.swapaxes(1, 2))[1:] / 2
    for k in range(len(rest) - 1, 0, -1):
        change[k - 1] = gains[k] @ (change[k] + correction[k])
        covariance[k - 1] += gains[k] @ covariance[k] @ gains[k].T
    return change, covariance


def semidefinite(covariance: Array) -> Array:
    """The matrices, less any negative eigenvalues that rounding left in their correlations."""
    sd = np.sqrt(np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 0))
    outer = sd[:, :, None] * sd[:, None, :]
    correlation = np.divide(covariance, outer, out=np.zeros_like(outer), where=outer > 0)
    values, vectors = np.linalg.eigh(correlation)
    mended = (vectors * np.maximum(values, 0)[:, None, :]) @ vectors.swapaxes(1, 2)
    return (mended + mended.swapaxes(1, 2)) / 2 * outer
