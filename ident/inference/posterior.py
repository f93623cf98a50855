"""What the optimiser and the sampler need to know of a problem."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ident.arrays import Array


class Posterior(Protocol):
    """Likelihood times a normalised prior, in coordinates that range over all real numbers."""

    @property
    def precision(self) -> Array:
        """Roughly one over each coordinate's prior variance. It sets the scale of a long step."""

    def evaluate(
        self, points: Array, *, keep: bool = False, lanes: bool = False
    ) -> tuple[Array, Callable[[], Array]]:
        """The log density at each row of `points`, and a function that gives their gradients.

        The density may be NaN where it cannot be computed. `keep` says that the gradients will
        probably be asked for, and `lanes` that many batches of this size will follow.
        """

    def information(self, point: Array) -> Array:
        """The likelihood's Fisher information, or another semidefinite stand-in for its Hessian."""


def finite_or_impossible(log_density: Array) -> Array:
    return np.where(np.isfinite(log_density), log_density, -np.inf)


def whitening(curvature: Array, precision: Array) -> Array:
    """W with W' curvature W = I, taking the curvature to be no less than the prior's."""
    scale = 1 / np.sqrt(np.abs(np.diag(curvature)) + precision)
    try:
        factor = np.linalg.cholesky(curvature * np.outer(scale, scale))
        return scale[:, None] * np.linalg.inv(factor).T
    except np.linalg.LinAlgError:
        scale = 1 / np.sqrt(precision)
        values, vectors = np.linalg.eigh(curvature * np.outer(scale, scale))
        return scale[:, None] * vectors / np.sqrt(np.maximum(np.abs(values), 1.0))
