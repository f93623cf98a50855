"""From log evidences to probabilities."""

from collections.abc import Sequence

import numpy as np

from ident.arrays import Array

LAPLACE_UNSHARED = 0.5
"""The part of Laplace's error that one candidate does not share with its rivals."""
VAGUE = 8.0
"""The error of a log evidence, beyond which it cannot rank models that differ a little."""
_DRAWS = 4000


def probabilities(log_evidences: Sequence[float], errors: Sequence[float] = ()) -> Array:
    """Each rival's posterior probability, if all were equally likely beforehand.

    With `errors`, it is averaged over independent normal errors of the log evidences.
    """
    values = np.array([log_evidences], dtype=float)
    if len(errors):
        scores = np.random.default_rng(0).standard_normal((len(errors), _DRAWS // 2)).T
        values = values + np.vstack([scores, -scores]) * errors
    weights = np.exp(values - values.max(axis=1, keepdims=True))
    return np.mean(weights / weights.sum(axis=1, keepdims=True), axis=0)


def laplace_shortfall(parameters: int, undetermined: float) -> float:
    """The nats by which Laplace's log evidence typically falls short: see docs/figures.md.

    Along a direction that the data leave open, the other parameters follow a curved ridge. The
    normal approximation leaves that ridge sooner, the more parameters there are to bend it.
    """
    return undetermined * min(parameters / 30, 2.5)


def laplace_error(parameters: int, undetermined: float = 0.0) -> float:
    """How far Laplace's log evidence typically is from the sampled one: see docs/figures.md.

    `undetermined` counts the directions in which the posterior is still as wide as the prior.
    """
    return round(0.5 + 0.025 * parameters + 1.5 * undetermined, 2)
