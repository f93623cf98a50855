"""How well a shape is known.

A shape's *error* is a complex matrix E, channels by any number of columns, such that the shape's
posterior is `shape + E @ z` for independent, real, standard normal z. A shape has no scale or
phase of its own, so any part of E along the shape means nothing, and drops out of every interval.
"""

from typing import NamedTuple

import numpy as np

from ident.arrays import Array
from ident.inference.distributions import normal_quantile

NORMAL_95 = float(normal_quantile(0.975))
_ELLIPSE_95 = -2 * np.log(0.05)
"""The squared distance, in standard deviations, that holds 95% of a normal law in the plane."""


class Intervals(NamedTuple):
    """For each channel, 95% intervals of its amplitude and phase relative to the largest."""

    amplitude_low: Array
    amplitude_high: Array
    phase_deg_low: Array
    phase_deg_high: Array


def in_phase_with_largest(shape: Array, error: Array) -> tuple[Array, Array]:
    """A shape and its error as `Mode` holds them: turned so that the largest entry is real."""
    largest = shape[np.argmax(np.abs(shape))]
    turned = shape * largest.conjugate() / abs(largest) + 0.0
    return turned, compact(error * largest.conjugate() / abs(largest))


def circular(covariance: Array) -> Array:
    """The error that has this Hermitian covariance, and no preferred phase."""
    root = covariance_root(covariance / 2)
    return np.hstack([root, 1j * root])


def covariance_root(covariance: Array) -> Array:
    """R with R R^H = covariance, which may be singular and have rows of very different sizes."""
    scale = np.sqrt(np.abs(np.diag(covariance))) + 1e-150
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    return scale[:, None] * vectors * np.sqrt(values.clip(0))


def compact(error: Array) -> Array:
    """The same error in at most two columns a channel."""
    if error.shape[1] <= 2 * len(error):
        return error
    return as_complex(np.transpose(np.linalg.qr(as_real(error).T, mode="r")))


def as_real(values: Array) -> Array:
    """Real parts above imaginary parts."""
    return np.concatenate([values.real, values.imag])


def as_complex(values: Array) -> Array:
    real, imaginary = np.split(values, 2)
    return real + 1j * imaginary


def without_scale(shape: Array, error: Array) -> Array:
    """The part of an error that lies at right angles to its shape."""
    return error - np.outer(shape, shape.conj() @ error) / (np.vdot(shape, shape).real + 1e-300)


def relative(shape: Array, error: Array, reference: int) -> tuple[Array, Array]:
    """The shape over its entry `reference`, and the error of that ratio."""
    ratio = shape / shape[reference]
    return ratio, (error - np.outer(ratio, error[reference])) / shape[reference]


def intervals(shape: Array, error: Array) -> Intervals:
    """Where the data cannot tell an entry from zero, its amplitude starts at 0 and any phase fits.

    Phase intervals are not wrapped, so that low <= phase <= high always holds.
    """
    largest = int(np.argmax(np.abs(shape)))
    flattery = _flattery_of_largest(shape, error)
    ratio, error = relative(shape, error, largest)
    error[largest] = 0
    size, phase = np.abs(shape) / np.abs(shape).max(), np.angle(shape)
    outward = error * np.exp(-1j * np.angle(ratio))[:, None]
    along, across = np.linalg.norm(outward.real, axis=1), np.linalg.norm(outward.imag, axis=1)
    zero = size**2 < np.where(across > 1e-6 * along, _ELLIPSE_95, NORMAL_95**2) * along**2
    with np.errstate(divide="ignore", invalid="ignore"):
        sine = np.nan_to_num(NORMAL_95 * across / size)
    turn = np.where(zero | (sine >= 1), np.pi, np.arcsin(sine.clip(0, 1)))
    return Intervals(
        np.where(zero, 0.0, size - NORMAL_95 * along),
        size * (1 + flattery * (along > 0)) + NORMAL_95 * along,
        np.degrees(phase - turn),
        np.degrees(phase + turn),
    )


def _flattery_of_largest(shape: Array, error: Array) -> float:
    """By what fraction the largest entry is too large, for having been picked as the largest.

    Among many of nearly one size it is the luckiest, which makes every ratio to it too small.
    """
    outward = (without_scale(shape, error) * np.exp(-1j * np.angle(shape))[:, None]).real
    sizes, spreads = np.abs(shape), np.linalg.norm(outward, axis=1)
    rivals = sizes + 3 * spreads >= np.max(sizes - 3 * spreads)
    if rivals.sum() < 3:  # a ratio of two is as often too large as too small
        return 0.0
    errors = outward[rivals] @ np.random.default_rng(0).normal(size=(outward.shape[1], 200))
    errors = np.hstack([errors, -errors])
    winners = np.argmax(sizes[rivals, None] + errors, axis=0)
    return float(np.take_along_axis(errors, winners[None], axis=0).mean() / sizes.max())
