"""From log evidences to probabilities."""

from collections.abc import Sequence

import numpy as np

from ident.arrays import Array


def probabilities(log_evidences: Sequence[float]) -> Array:
    """Each rival's posterior probability, if all were equally likely beforehand."""
    weights = np.exp(np.array(log_evidences) - max(log_evidences))
    return weights / weights.sum()


def laplace_error(parameters: int, undetermined: float = 0.0) -> float:
    """How far Laplace's log evidence typically is from the sampled one: see docs/figures.md.

    `undetermined` counts the directions in which the posterior is still as wide as the prior.
    """
    return round(0.5 + 0.025 * parameters + 1.5 * undetermined, 2)
