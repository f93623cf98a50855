"""Fitting one group of peaks on its window, and reading what the fit says."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ident.arrays import Array
from ident.inference.laplace import Normal
from ident.inference.posterior import whitening
from ident.modes.groups.posterior import CENTRE, RATE, WORTH, Caution, Freedom, WindowPosterior
from ident.modes.groups.window import WIDE, Stretch, Window
from ident.modes.peaks import Peak

_CLOSE = 0.03
"""Nats left to gain, at which a climb ends."""
_STEPS = 40
_STIFFER = (Freedom((3.0, 0.1, 0.03), 0.015), Freedom((3.0, 0.3, 0.1), 0.05))
_SLIGHT = 0.75
"""Standard deviations by which a stiffer floor may move a centre or a rate."""
_BROADEST = 0.2
"""The damping ratio beyond which a peak is part of the floor."""
_NEAR = 8
"""Rates on each side of a peak, within which a misfit bears on it."""


@dataclass(frozen=True, eq=False)
class GroupFit:
    """A window's posterior at its mode, with the curvature there."""

    posterior: WindowPosterior
    point: Array
    log_density: float
    curvature: Array
    converged: bool

    @property
    def window(self) -> Window:
        return self.posterior.window

    @cached_property
    def normal(self) -> Normal:
        return Normal(self.point, whitening(self.curvature, self.posterior.precision))

    @property
    def log_evidence(self) -> float:
        volume = len(self.point) * np.log(2 * np.pi) - np.linalg.slogdet(self.curvature)[1]
        return self.log_density + float(volume) / 2

    @property
    def log_occam_factor(self) -> float:
        """How much the data have narrowed the coordinates of the group's own peaks, in nats."""
        own = slice(4 * len(self.window.floor) * self.posterior.size)
        root = (self.normal.root * np.sqrt(self.posterior.precision)[:, None])[own]
        return float(np.linalg.slogdet(root @ root.T)[1]) / 2

    @cached_property
    def peaks(self) -> list[Peak]:
        """The group's peaks, with their shapes on every channel."""
        (centres,), (rates,) = self.posterior.poles(self.point[None])
        own = slice(self.posterior.size)
        gains = self.window.gain(centres[own].clip(self.window.first, self.window.end))
        readings = [
            point @ inverse for _, inverse, point in map(self.regression, range(len(gains)))
        ]
        shapes = np.array(readings) @ self.window.rows / gains[:, None]
        return [
            Peak(*each)
            for each in zip(centres[own].tolist(), rates[own].tolist(), shapes, strict=True)
        ]

    @cached_property
    def amplitudes(self) -> Array:
        """The expected amplitude of each mode in the window, at each coefficient."""
        (centres,), (rates,) = self.posterior.poles(self.point[None])
        window, (shapes,) = self.window, self.posterior.shapes(self.point[None])
        lines = 2 * rates / (rates**2 + (window.places[:, None] - centres) ** 2)
        weighted = window.each_row(self.white_root @ self.white_root, window.reduced)
        return lines * (weighted @ shapes.conj().T)

    def regression(self, j: int) -> tuple[Array, Array, Array]:
        """How any channel's part in shape j is found: the regressors, their inverse, and the point.

        The channel is regressed around the peak on the reduced directions and the modes' amplitudes
        together, since its noise may be correlated with theirs. Its part is what that predicts at
        the point where mode j acts alone.
        """
        window, peak = self.window, self.window.peaks[j]
        design = np.hstack([window.reduced, self.amplitudes])
        distances = (window.places - peak.centre) / max(_NEAR * peak.rate, 2 * design.shape[1])
        weighted = design.conj().T / (1 + distances**2)
        gram = weighted @ design
        gram += 1e-10 * np.diag(np.diag(gram)) + 1e-30 * np.eye(len(gram))
        (shapes,) = self.posterior.shapes(self.point[None])
        return design, np.linalg.solve(gram, weighted), np.append(shapes[j], np.eye(len(shapes))[j])

    @cached_property
    def white_root(self) -> Array:
        """For each bin, the inverse square root of the model's covariance."""
        values, vectors = np.linalg.eigh(self.posterior.spectrum(self.point))
        return vectors / np.sqrt(np.maximum(values, 1e-6))[:, None] @ vectors.conj().mT

    @cached_property
    def residuals(self) -> Array:
        """The reduced coefficients, whitened by the model."""
        return self.window.each_row(self.white_root, self.window.reduced)

    def holds(self, peak: Peak) -> bool:
        """Whether it is still a peak, with some of the window on each side."""
        margin = max(peak.rate, 2)
        inside = self.window.first + margin < peak.centre < self.window.end - margin
        return inside and peak.damping < _BROADEST

    def innovations(self, j: int) -> Array:
        """The whitened coefficients in peak j's direction, as a complex series in time."""
        along = self.white_root @ self.posterior.shapes(self.point[None])[0, j]
        along /= np.linalg.norm(along, axis=1, keepdims=True)
        beams = np.einsum("bij,bj->bi", self.white_root, along)
        loaded = np.sum(np.abs(beams) ** 2, axis=1, keepdims=True) * self.window.loading[0, 0]
        along /= np.sqrt(np.maximum(1 - loaded, 0.1))
        series = np.sum(
            self.residuals * np.repeat(along.conj(), self.window.counts, axis=0), axis=1
        )
        return np.fft.ifft(series, norm="ortho")

    def caution(self) -> Caution:
        """What the residuals call for."""
        unsteadiness, window = self._unsteadiness(), self.window
        r = len(window.floor)
        misses = self.white_root @ window.periodogram @ self.white_root - np.eye(r)
        squares = np.sum(np.abs(misses) ** 2, axis=(1, 2))
        # The loading does not fluctuate, and chance scatters only what is not loading.
        scattered = (
            r - np.einsum("bij,bji->b", self.white_root @ window.loading, self.white_root)
        ).real
        chance = scattered.clip(0.1) ** 2 * unsteadiness / (WORTH * window.counts)
        trials = np.append(0, np.geomspace(0.02, 1, 18))
        # A few wild bins are a missing peak rather than a rough floor.
        ratios = np.minimum(squares / (chance + (r * trials[:, None]) ** 2), 3 + 6 / r)
        enough = ratios.mean(axis=1) < 1 + 3 / np.sqrt(r * len(squares))
        return Caution(unsteadiness, float(trials[np.argmax(enough) if enough.any() else -1]))

    def _unsteadiness(self) -> float:
        """By how much a level that changes in time multiplies the variance of the estimates.

        A rate is learnt from products of each innovation with those of the last decay time, so its
        variance grows as the mean product of their powers. Chance alone counts for nothing.
        """
        factors = [1.0]
        for j, peak in enumerate(self.peaks):
            power = np.abs(self.innovations(j)) ** 2
            count = len(power)
            products = np.fft.irfft(np.abs(np.fft.rfft(power / power.mean())) ** 2, count) / count
            lags = np.arange(1, count // 2)
            weights = np.exp(-4 * np.pi * peak.rate * (lags - 1) / count)
            weights /= weights.sum()
            chance = 2 * np.sqrt(weights @ weights / count)
            factors.append(float(weights @ products[lags]) * WORTH - chance)
        return max(factors)

    def misfit(self, j: int) -> tuple[float, float]:
        """The squared misses near peak j over what chance gives, and that ratio's spread."""
        peak, window = self.peaks[j], self.window
        near = np.abs(window.centres - peak.centre) < max(_NEAR * peak.rate, 8)
        along = self.white_root[near] @ self.posterior.shapes(self.point[None])[0, j]
        along /= np.linalg.norm(along, axis=1, keepdims=True)
        beams = np.einsum("bij,bj->bi", self.white_root[near], along)
        ratios = np.einsum("bi,bij,bj->b", beams.conj(), window.periodogram[near], beams).real
        weights = self.posterior.weights[near]
        # The deviance of a mean of n exponential numbers has mean 1 + 1 / 6n.
        deviances = (
            2 * weights * (ratios - 1 - np.log(ratios)) / (1 + 1 / (6 * window.counts[near]))
        )
        freedom = max(near.sum() - 3, 1)
        return float(deviances.sum() / freedom), float(np.sqrt(2 / freedom))

    def support(self, j: int, enough: float = np.inf) -> float:
        """The log Bayes factor for peak j, against the window refitted without it.

        The refit ends early if it is sure to stay more than `enough` nats behind.
        """
        rival = WindowPosterior(self.window, self.posterior.caution, self.posterior.freedom, j)
        refit = climb(rival, rival.start(), self.log_density - enough)
        # The shape is also fitted in the directions that the window leaves out.
        unit = np.sum(np.abs(self.posterior.shapes(self.point[None])[0, j]) ** 2)
        worth = np.repeat(self.posterior.weights / self.window.counts, self.window.counts)
        seen = unit * worth @ np.abs(self.amplitudes[:, j]) ** 2
        left_out = self.window.other_beams.shape[1] * np.log1p(seen / self.window.directions)
        return self.log_evidence - refit.log_evidence - float(left_out)


def climb(posterior: WindowPosterior, point: Array, must_reach: float = -np.inf) -> GroupFit:
    """Fisher scoring, which is nearly Newton's method here as the spectrum is nearly linear.

    It takes a few steps of under a millisecond, where IPOPT takes longer to set up for each size.
    """
    with np.errstate(all="ignore"):
        (value,), gradient = posterior.evaluate(point[None])
        for _ in range(_STEPS):
            slope = gradient()[0]
            curvature = posterior.information(point) + np.diag(posterior.precision)
            step = np.linalg.solve(curvature, slope)
            promise = float(step @ slope) / 2
            if promise < _CLOSE or value + 10 * promise < must_reach:
                break
            length = 1 / max(1.0, float(np.max(np.abs(step) / posterior.longest_step)))
            for _ in range(12):
                (trial,), trial_gradient = posterior.evaluate((point + length * step)[None])
                if trial > value + 0.3 * length * promise:
                    break
                length *= 0.5
            else:
                break
            point, value, gradient = point + length * step, trial, trial_gradient
    return GroupFit(posterior, point, float(value), curvature, promise < 10 * _CLOSE)


def fit_window(window: Window, caution: Caution) -> GroupFit:
    """Fit, and again with the caution that the residuals call for."""
    posterior = WindowPosterior(window, caution, Freedom())
    found = climb(posterior, posterior.start())
    called_for = found.caution()
    change = called_for.weights(window.counts) / posterior.weights
    if np.abs(np.log(change)).max() < 0.1:
        return found
    return climb(WindowPosterior(window, called_for, Freedom()), found.point)


def fit_group(stretch: Stretch, group: Sequence[Peak], caution: Caution) -> GroupFit:
    """Fit, and draw the window afresh around the result until it suits the peaks."""
    for _ in range(3):
        found = fit_window(Window(stretch, group), caution)
        before, group, caution = group, found.peaks, found.posterior.caution
        moved = any(x.has_moved_from(y, 0.5) for x, y in zip(group, before, strict=True))
        if not (moved and all(map(found.holds, group))):
            break
    return found


def polished(stretch: Stretch, found: GroupFit) -> GroupFit:
    """The fit on a wide window, with as stiff a floor as the evidence asks for.

    The narrow fit stands where the wide window's model misses the record, or disagrees with it.
    """
    if found.posterior.caution.roughness:
        return found
    wide = fit_window(Window(stretch, found.peaks, WIDE), found.posterior.caution)
    if wide.posterior.caution.roughness or not wide.converged:
        return found
    for freedom in _STIFFER:
        freedom = _with_room_for(wide.window.tilt, freedom)
        posterior = WindowPosterior(wide.window, wide.posterior.caution, freedom)
        stiffer = climb(posterior, wide.point)
        better = stiffer.converged and stiffer.log_evidence > wide.log_evidence
        if better and _keeps_poles(stiffer, wide):
            wide = stiffer
            break
    moved = any(x.has_moved_from(y, 0.7) for x, y in zip(wide.peaks, found.peaks, strict=True))
    return found if moved else wide


def _keeps_poles(stiffer: GroupFit, free: GroupFit) -> bool:
    """A stiff floor gains evidence by being simple, even where it misses enough to bias a pole."""
    offsets = np.vstack([stiffer.point - free.point, free.normal.root.T])
    poles = free.posterior.coordinates(offsets)[:, : free.posterior.size, [CENTRE, RATE]]
    return bool(np.all(np.abs(poles[0]) < _SLIGHT * np.linalg.norm(poles[1:], axis=0)))


def _with_room_for(tilt: float, freedom: Freedom) -> Freedom:
    """Levelling tilts a flat floor. One too stiff to tilt back would push the peaks aside."""
    terms = np.minimum(np.hypot(freedom.floor[1:], [tilt, tilt**2 / 3]), Freedom().floor[1:])
    return freedom._replace(floor=(freedom.floor[0], *terms.tolist()))
