"""A rough likelihood that is quick near one model: Whittle's, on averages of the periodogram.

Where a model's spectrum hardly changes over a bin of frequencies, the coefficients in the bin
matter only through the sum of their outer products. M vectors with the same sum stand for them.
"""

import copy
from dataclasses import dataclass
from functools import lru_cache

import casadi as ca
import numpy as np

from ident.arrays import Array
from ident.modes.likelihood.band import BandLikelihood
from ident.modes.likelihood.fourier import Coefficients
from ident.modes.likelihood.interface import Gradient
from ident.modes.likelihood.observations import Observations
from ident.modes.model.modal_form import ModalForm
from ident.modes.model.system import Layout, transition_change
from ident.native import Kernel

_WIDTH = 0.2
"""Of a bin, over its distance from the nearest pole."""
_WIDEST = 0.03
"""Of a bin, over the whole range."""
_LAGS, _ROWS = 12, 20_000
"""Of the autoregression that whitens a record, and the most samples that it is fitted to."""


@dataclass(frozen=True)
class _Averages(Coefficients):
    count: Array  # of independent coefficients that each stands for

    @property
    def worth(self) -> Array:
        return self.count


class _WithMean(BandLikelihood):
    """With the coefficient at zero frequency too, which alone tells of the channels' means."""

    def evaluate(
        self, layout: Layout, systems: Array, *, keep: bool = False, lanes: bool = False
    ) -> tuple[Array, Gradient]:
        values, gradient = super().evaluate(layout, systems, keep=keep, lanes=lanes)
        inputs = np.hstack([systems, np.tile([self._step, self.counts[0]], (len(systems), 1))])
        term, ones = _at_zero_frequency(layout), np.ones((len(systems), 1))
        return (
            values + term(inputs, repeated=lanes)[:, 0],
            lambda: gradient() + term.pullback(inputs, ones, repeated=lanes)[:, :-2],
        )


@lru_cache(maxsize=4)
def _at_zero_frequency(layout: Layout) -> Kernel:
    """The log density, but for a constant, of channels whose averages are zero."""
    flat, system = layout.symbols()
    step, samples = ca.SX.sym("step"), ca.SX.sym("samples")
    changes = ca.vertsplit(transition_change(system.blocks, step), 2)
    summed = ca.diagcat(*(-ca.inv(change) - ca.SX.eye(2) / 2 for change in changes))
    half = system.shapes @ summed @ (system.covariance @ system.shapes.T)
    root = ca.chol(half + half.T + ca.diag(system.noise))
    squares = samples * ca.sumsqr(ca.solve(root.T, system.mean))
    return Kernel(ca.vertcat(flat, step, samples), -squares / 2 - ca.sum1(ca.log(ca.diag(root))))


def binned(seen: Observations, model: ModalForm) -> Observations | None:
    """The record with that likelihood, for a model with no sinusoids. None if it saves little."""
    part, m = _untapered(seen) or seen.coefficients, seen.channels
    distance = np.abs(1j * part.omega[:, None] - model.poles).min(axis=1, initial=np.inf)
    widths = np.minimum(_WIDTH * distance, _WIDEST * np.ptp(part.omega))
    place = np.cumsum(np.diff(part.omega, prepend=part.omega[0]) / widths)
    bins = np.split(np.arange(len(place)), np.flatnonzero(np.diff(place.astype(int))) + 1)
    if sum(min(len(rows), m) for rows in bins) > len(place) / 2:
        return None

    def roots(omega: Array) -> Array:
        return np.linalg.cholesky(model.spectrum(omega / (2 * np.pi), seen.step))

    worth = part.worth * seen.likelihood.counts.mean() / (2 * part.worth.sum())
    pieces = []
    for rows in bins:
        omega, values, count = part.omega[rows], part.values[rows], worth[rows]
        if len(rows) > m:
            # Whitening first takes out the model's own slope and curvature over the bin.
            white = np.linalg.solve(roots(omega), values[:, :, None])[:, :, 0]
            triangle = np.linalg.qr(white * np.sqrt(m * count / count.sum())[:, None])[1]
            omega = np.full(m, np.average(omega, weights=count))
            values, count = triangle @ roots(omega[:1])[0].T, np.full(m, count.sum() / m)
        pieces.append((omega, values, count))
    omega, values, count = map(np.concatenate, zip(*pieces, strict=True))
    length = np.full(len(omega), seen.duration)
    other = copy.copy(seen)
    averages = _Averages(part.step, omega, values, 0 * length, length, 1, 0, 0, count)
    other.likelihood = BandLikelihood(averages) if seen.band else _WithMean(averages)
    return other


def _untapered(seen: Observations) -> Coefficients | None:
    """Coefficients that weigh all samples alike, as the exact likelihood does, and yet do not leak.

    The record is whitened by an autoregression, transformed, and coloured again. None unless it is
    even and whole, and has no band.
    """
    values, m, count = seen.values, seen.channels, seen.samples - _LAGS
    even = np.allclose(np.diff(seen.time), seen.step, rtol=0.02)
    if seen.band or not even or not np.isfinite(values).all() or count < 10 * _LAGS * m:
        return None
    lagged = [values[_LAGS - k : len(values) - k] for k in range(_LAGS + 1)]
    past = np.hstack([x[:_ROWS] for x in lagged[1:]])
    slopes = np.linalg.lstsq(past, lagged[0][:_ROWS], rcond=None)[0].reshape(_LAGS, m, m)
    taps = np.concatenate([np.eye(m)[None], -slopes])
    errors = sum(x @ tap for x, tap in zip(lagged, taps, strict=True))
    k = np.arange(1, (count + 1) // 2)
    white = np.fft.rfft(errors, axis=0, norm="ortho")[k]
    coloured = np.linalg.solve(np.fft.rfft(taps, count, axis=0)[k].mT, white[:, :, None])[:, :, 0]
    length = np.full(len(k), count * seen.step)
    return Coefficients(seen.step, 2 * np.pi * k / length, coloured, 0 * length, length, 1, 0, 0)
