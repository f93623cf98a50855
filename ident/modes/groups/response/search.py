"""Adding poles where the residuals ring, refining them all, and dropping those that do not pay."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ident.arrays import Array, Progress
from ident.modes.groups.response.noise import Noise, noise_of
from ident.modes.groups.response.regression import Piece, Regression
from ident.modes.search.quantities import BACKGROUND_DAMPING
from ident.modes.sizes import MANY_MODES

_ROUNDS, _STEPS = 10, 20
_CLOSE = 0.05
"""Nats left to gain, at which a climb ends."""
_WORTH_ADDING = 5.0
_TWIN = 100.0
_COINCIDENT = 0.2
"""Of a pole's width."""
_MOST_POLES = 150
MOST_RANDOM = 0.3
"""Power from random forcing over that from the causes, beyond which this is no response. Many
modes with measured inputs pass regardless, since no other analysis can take them."""


@dataclass(frozen=True)
class Response:
    """`support` is each pole's log Bayes factor, and `covariance` that of the poles' two parts."""

    fit: Regression
    noise: Noise
    support: Array
    covariance: Array
    converged: bool

    @property
    def determined(self) -> Array:
        return _determined(self.fit, self.covariance)


def search(
    pieces: Sequence[Piece], band: tuple[float, float], hints: Array, progress: Progress
) -> Response | None:
    """None where the events and inputs explain too little of the peaks."""
    even = [np.ones(len(x.bins)) for x in pieces]
    fit = Regression(pieces, np.empty(0, dtype=complex), even, np.eye(pieces[0].values.shape[1]))
    fit, tried = _reweighted(_reweighted(fit)[0])[0], np.empty(0, dtype=complex)
    for _ in range(_ROUNDS):
        new = _ringing(fit, band, tried)[: _MOST_POLES - len(fit.poles)]
        if not len(tried):  # among dense peaks the floor starts high, and hides some
            reach = 2 * _widths(new, pieces) - hints.real[:, None]
            hidden = hints[(np.abs(hints.imag[:, None] - new.imag) > reach).all(axis=1)]
            new = np.append(new, hidden - hidden.real / 2)
        if not len(new):
            break
        tried, before = np.append(tried, new), len(fit.poles)
        fit = Regression(pieces, np.append(fit.poles, new), fit.weights, fit.mixing)
        fit, noise = _reweighted(_climbed(fit, band, 6)[0])
        if _is_random(noise, pieces, 3 * MOST_RANDOM):
            return None
        fit = _pruned(_reweighted(_climbed(fit, band, 6)[0])[0], band)
        progress(f"Response: {len(fit.poles)} mode(s) so far")
        if len(fit.poles) <= before:
            break
    while len(fit.poles):
        fit, noise = _reweighted(_climbed(fit, band)[0])
        fit, information, converged = _climbed(fit, band)
        if (kept := _pruned(_fused(fit, band), band)) is fit:
            covariance = np.linalg.inv(information)
            found = Response(fit, noise, _support(fit, fit.gains()), covariance, converged)
            return None if _is_random(noise, pieces, MOST_RANDOM) else found
        fit = kept
    return None


def _is_random(noise: Noise, pieces: Sequence[Piece], most: float) -> bool:
    exempt = pieces[0].inputs.size and len(noise.random) >= MANY_MODES
    return bool(not exempt and np.median(noise.random) > most)


def _reweighted(fit: Regression) -> tuple[Regression, Noise]:
    noise = noise_of(fit)
    return Regression(fit.pieces, fit.poles, noise.weights, noise.mixing), noise


def _widths(poles: Array, pieces: Sequence[Piece]) -> Array:
    """The rates, or what the longest piece can resolve."""
    return np.hypot(poles.real, 2 / max(len(x.time) for x in pieces))


def _climbed(
    fit: Regression, band: tuple[float, float], steps: int = _STEPS
) -> tuple[Regression, Array, bool]:
    """Gauss and Newton's method, with no pole moving by more than its width in a step."""
    fastest = 5 / max(len(x.time) for x in fit.pieces)
    for _ in range(steps):
        slope, information = fit.newton()
        widths = np.repeat(_widths(fit.poles, fit.pieces), 2)
        information = _positive(information) + np.diag(widths**-2)
        step = np.linalg.solve(information, slope)
        if step @ slope / 2 < _CLOSE:
            break
        for damping in (0, 1e-3, 1e-2, 0.1, 1, 10):
            step = np.linalg.solve(information + damping * np.diag(information.diagonal()), slope)
            poles = fit.poles + step.clip(-widths, widths).view(complex)
            poles = poles.real.clip(-1, fastest) + 1j * poles.imag.clip(band[0] / 2 + 1e-6, 3.14)
            trial = Regression(fit.pieces, poles, fit.weights, fit.mixing)
            if (gain := fit.misfit - trial.misfit) > 0:
                fit = trial
                break
        if gain < _CLOSE / 10:
            break
    # A pole that only shapes the floor may creep on, and changes no mode.
    sharp = np.repeat(_determined(fit, np.linalg.inv(information)), 2)
    left = slope[sharp] @ np.linalg.solve(information[sharp][:, sharp], slope[sharp]) / 2
    return fit, information, bool(left < _CLOSE * max(10, 2 * sharp.sum()))


def _determined(fit: Regression, covariance: Array) -> Array:
    """Which poles are sharp enough for modes, and known to a small part of their widths."""
    spread = np.sqrt(covariance.diagonal().reshape(-1, 2).max(axis=1))
    sharp = -fit.poles.real < BACKGROUND_DAMPING * np.abs(fit.poles)
    return sharp & (spread < 0.25 * _widths(fit.poles, fit.pieces))


def _positive(matrix: Array) -> Array:
    """Without the negative eigenvalues that rounding gives it where regressors nearly coincide."""
    scale = np.outer(*[np.sqrt(np.abs(matrix.diagonal())) + 1e-150] * 2)
    values, vectors = np.linalg.eigh(matrix / scale)
    return vectors * values.clip(1e-12) @ vectors.T * scale


def _support(fit: Regression, gains: Array) -> Array:
    """The log Bayes factor of a pole that gains this much, with a prior of the best size on its
    residues, and a uniform one on its place."""
    free = len(fit.pieces) * fit.pieces[0].causes.shape[1] * len(fit.mixing)
    places = np.log(sum(len(x.bins) for x in fit.pieces)) + 3
    gains = np.maximum(gains, free)
    return gains - free * (1 + np.log(gains / free)) - places


def _pruned(fit: Regression, band: tuple[float, float]) -> Regression:
    """Of overlapping poles only the weakest goes at a time, since the others may then pay."""
    while len(fit.poles):
        support, widths = _support(fit, gains := fit.gains()), _widths(fit.poles, fit.pieces)
        close = np.abs(fit.poles[:, None] - fit.poles) < 3 * (widths[:, None] + widths)
        weak = (support < 0) & (np.where(close, gains, np.inf).min(axis=1) >= gains)
        if not weak.any():
            break
        fit = Regression(fit.pieces, fit.poles[~weak], fit.weights, fit.mixing)
    return fit


def _fused(fit: Regression, band: tuple[float, float]) -> Regression:
    """With the two closest poles as one, if they nearly coincide and that fits as well.

    Two that straddle the true pole each seem needed, until the one that is left may move.
    """
    apart = np.abs(fit.poles[:, None] - fit.poles) / _widths(fit.poles, fit.pieces)
    np.fill_diagonal(apart, np.inf)
    pair = list(np.unravel_index(apart.argmin(), apart.shape))
    if apart.min() > _COINCIDENT:
        return fit
    poles = np.append(np.delete(fit.poles, pair), fit.poles[pair].mean())
    fused = _climbed(Regression(fit.pieces, poles, fit.weights, fit.mixing), band, 4)[0]
    return fused if _support(fit, np.array(fused.misfit - fit.misfit)) < 0 else fit


def _ringing(fit: Regression, band: tuple[float, float], tried: Array) -> Array:
    """The poles whose response best matches the residuals, each the best in its neighbourhood."""
    longest = max(len(x.time) for x in fit.pieces)
    omega = np.pi * np.arange(longest + 1) / longest
    rates = 3.0 ** np.arange(np.log(0.2 * band[1] * longest) / np.log(3)) / longest
    gains = np.zeros((len(rates), len(omega)))
    for piece, left, weights in zip(fit.pieces, fit.residuals, fit.weights, strict=True):
        for cause in piece.causes.T:
            gains += [np.interp(omega, *x) for x in _matched(piece, left, cause, weights, rates)]
    gains[(rates[:, None] > 0.3 * omega) | (omega < band[0]) | (omega > band[1])] = 0
    support, best = _support(fit, gains.max(axis=0)), gains.argmax(axis=0)
    tops = np.flatnonzero((support > np.roll(support, 1)) & (support >= np.roll(support, -1)))
    found: list[complex] = []
    for i in sorted(tops[support[tops] > _WORTH_ADDING], key=lambda i: -support[i]):
        pole, width = complex(-rates[best[i]], omega[i]), rates[best[i]] + 2 / longest
        apart = all(abs(pole.imag - x.imag) > 3 * (width - x.real) for x in found)
        if apart and not np.any(np.abs(tried - pole) < min(width, 3 / longest) / 2):
            found.append(pole)
    # A faint twin of a strong pole is that mode's slight nonlinearity.
    strong, widths = fit.gains() if len(fit.poles) else np.empty(0), _widths(fit.poles, fit.pieces)
    found = [
        x
        for x in found
        if not np.any(
            (np.abs(fit.poles.imag - x.imag) < 2 * (widths - x.real))
            & (strong > _TWIN * np.interp(x.imag, omega, gains.max(axis=0)))
        )
    ]
    return np.array(found[: 10 + len(fit.poles)], dtype=complex)


def _matched(
    piece: Piece, left: Array, cause: Array, weights: Array, rates: Array
) -> list[tuple[Array, Array]]:
    """For each rate, frequencies and the gain of one more regressor there, by transforms."""
    count = len(piece.time)
    spread = np.zeros((count, left.shape[1] + 1), dtype=complex)
    spread[piece.bins] = weights[:, None] * cause.conj()[:, None] * np.column_stack([left, cause])
    lagged, lags = np.fft.ifft(spread, axis=0, norm="forward"), np.arange(count)
    omega, found = np.pi * np.arange(count + 1) / count, []
    for rate in rates:
        decay = np.exp(-rate * lags)
        match = np.fft.fft(lagged[:, :-1] * decay[:, None], 2 * count, axis=0)[: count + 1]
        overlap = decay * np.expm1(-2 * rate * (count - lags)) / np.expm1(-2 * rate)
        overlap[0] /= 2
        energy = 2 * np.fft.fft(lagged[:, -1] * overlap, 2 * count)[: count + 1].real
        found.append((omega, np.sum(np.abs(match) ** 2, axis=1) / np.maximum(energy, 1e-300)))
    return found
