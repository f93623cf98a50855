"""One shape from pieces that each cover some sensors, in a scale and phase of their own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ident.arrays import Array
from ident.modes.shapes.uncertainty import as_complex, as_real, covariance_root, without_scale

_SCATTERED = 0.01
"""Below this chance of so large a misfit, the misfit widens the errors."""


@dataclass(frozen=True)
class Piece:
    """A shape and its error on some of the result's channels, each scaled by its usual size."""

    channels: Array
    shape: Array
    error: Array

    def on(self, channels: Array) -> "Piece":
        """The part that lies on these channels, in their order."""
        channels = channels[np.isin(channels, self.channels)]
        order = np.argsort(self.channels)
        rows = order[np.searchsorted(self.channels, channels, sorter=order)]
        return Piece(channels, self.shape[rows], self.error[rows])

    def clarity(self, channels: Array) -> float:
        """How many standard deviations the part on these channels lies from zero."""
        part = Piece(self.channels, self.shape, without_scale(self.shape, self.error)).on(channels)
        return float(np.linalg.norm(part.shape) / (np.linalg.norm(part.error) + 1e-100))

    def precision(self, channels: Array) -> float:
        """The size of the shape's usual entry, over the usual error on these channels."""
        errors = np.linalg.norm(without_scale(self.shape, self.error), axis=1)
        usual = np.mean(errors[np.isin(self.channels, channels)] ** 2) + 1e-200
        return float(np.sqrt(np.mean(np.abs(self.shape) ** 2) / usual))


def join(pieces: Sequence[Piece]) -> tuple[Piece, float]:
    """The shape that fits all the pieces best, and the chance of a misfit as large as is left.

    This is generalised least squares, with each piece's full covariance and a free complex scale.
    No piece is rescaled to another, so the order does not matter. Each must share a channel with
    one before it.
    """
    from scipy.special import chdtrc

    if len(pieces) == 1:
        return pieces[0], 1.0
    channels = np.unique(np.concatenate([piece.channels for piece in pieces]))
    terms = [_Term(piece, np.searchsorted(channels, piece.channels)) for piece in pieces]
    shape = _start(terms, len(channels))
    for _ in range(30):
        misfit, gradient, covariance = _linearised(terms, shape)
        step = as_complex(covariance @ gradient)
        trials = (shape + step / 2**k for k in range(12))
        better = next((x for x in trials if sum(t.misfit(x) for t in terms) < misfit - 1e-4), None)
        if better is None:
            break
        shape = better
    freedom = 2 * (sum(len(piece.channels) - 1 for piece in pieces) - (len(channels) - 1))
    agreement = float(chdtrc(freedom, misfit)) if freedom else 1.0
    covariance *= misfit / freedom if agreement < _SCATTERED else 1.0
    return Piece(channels, shape, as_complex(covariance_root(covariance))), agreement


class _Term:
    """A piece, against the rows of the whole shape that it covers, scaled to match it."""

    def __init__(self, piece: Piece, rows: Array) -> None:
        size = np.linalg.norm(piece.shape)
        self.rows, self.shape = rows, piece.shape / size
        error = as_real(without_scale(self.shape, piece.error / size))
        covariance = error @ error.T
        # A real shape has no imaginary error, and copies of a channel have the same error.
        covariance += (1e-6 * np.trace(covariance) / len(error) + 1e-14) * np.eye(len(error))
        along = as_real(np.outer(self.shape, [1, 1j]))
        covariance += np.trace(covariance) * along @ along.T
        self.whitening = np.linalg.inv(np.linalg.cholesky(covariance))

    def residual(self, whole: Array) -> Array:
        part = whole[self.rows]
        return self.whitening @ as_real(self.shape - part / np.vdot(self.shape, part))

    def misfit(self, whole: Array) -> float:
        return float(np.sum(self.residual(whole) ** 2))

    def slope(self, whole: Array) -> Array:
        part = whole[self.rows]
        scale = np.vdot(self.shape, part)
        slope = (np.eye(len(part)) - np.outer(part / scale, self.shape.conj())) / scale
        return self.whitening @ as_real(np.hstack([slope, 1j * slope]))


def _start(terms: Sequence[_Term], count: int) -> Array:
    shape, known = np.zeros(count, complex), np.zeros(count, bool)
    for term in terms:
        shared = known[term.rows]
        theirs, ours = term.shape[shared], shape[term.rows[shared]]
        size = (np.linalg.norm(ours) + 1e-12) / (np.linalg.norm(theirs) + 1e-12)
        scale = size * np.exp(1j * np.angle(np.vdot(theirs, ours)))
        shape[term.rows[~shared]] = scale * term.shape[~shared]
        known[term.rows] = True
    return shape


def _linearised(terms: Sequence[_Term], shape: Array) -> tuple[float, Array, Array]:
    """The misfit, its downward gradient, and the covariance with the largest entry held fixed."""
    count = len(shape)
    misfit, gradient, information = 0.0, np.zeros(2 * count), np.zeros((2 * count, 2 * count))
    for term in terms:
        rows, slope = np.concatenate([term.rows, count + term.rows]), term.slope(shape)
        misfit += term.misfit(shape)
        gradient[rows] += slope.T @ term.residual(shape)
        information[np.ix_(rows, rows)] += slope.T @ slope
    free = np.tile(np.arange(count) != np.argmax(np.abs(shape)), 2)
    # Where nothing else ties an entry down, it is within many times the largest.
    information += np.eye(2 * count) / (100 * np.abs(shape).max()) ** 2
    covariance = np.zeros(information.shape)
    covariance[np.ix_(free, free)] = np.linalg.inv(information[np.ix_(free, free)])
    return misfit, gradient, covariance
