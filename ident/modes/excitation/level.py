"""A forcing level that varies in time, as wind, traffic and load do.

The level multiplies the forcing's covariance. Its logarithm is a sum of cosines over the record,
whose prior is that of an Ornstein-Uhlenbeck process. The evidence picks that process's spread and
time scale, and decides whether the level varies at all.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ident.arrays import Array
from ident.inference.distributions import chi_square_limit
from ident.modes.likelihood.observations import LEVEL_POINTS, Observations
from ident.modes.model.modal_form import ModalForm
from ident.modes.search.fit import Fit, fit
from ident.modes.search.residuals import Residuals

_MOST_COSINES = 128
_SPREADS = (0.1, 0.2, 0.35, 0.6, 1.0, 1.6, 2.5, 4.0)
_LONGEST_STEP = 1.5
"""In the logarithm of the level, anywhere."""


def seems_to_vary(model: ModalForm, seen: Observations) -> bool:
    """A quick test of whether the forcing that the record shows differs between its parts.

    Each coefficient's whitened residual is weighted by how much of it is forcing and not noise.
    """
    part, shares = seen.coefficients, _forcing_shares(model, seen)
    information = float(np.mean(np.sum(shares**2, axis=1))) * len(part.omega)
    if information < 40:
        return False
    white, forced = Residuals(model, seen).forcing_parts()
    for blocks in {int(np.clip(information / x, 4, 200)) for x in (12, 60, 300)}:
        energies = []
        for centre in np.unique(part.centre):
            mine = part.centre == centre
            series = [np.fft.ifft(x[mine], axis=0) for x in (white, forced)]
            energy = np.fft.fftshift(np.sum(series[0].conj() * series[1], axis=1).real)
            cut = len(energy) // 2 - int(
                0.44 * len(energy) * part.length[mine][0] / part.length.max()
            )
            inner = energy[max(cut, 0) : len(energy) - max(cut, 0)]
            count = round(blocks * len(inner) / len(part.omega))
            energies += (
                [x.mean() * mine.sum() for x in np.array_split(inner, count)] if count else []
            )
        variance = information / len(part.omega) ** 2 * blocks
        if len(energies) > 2 and np.var(energies) * len(
            energies
        ) > variance * 1.2 * chi_square_limit(len(energies) - 1, 1e-3):
            return True
    return False


@dataclass(frozen=True)
class Level:
    """A fitted level: the record under it, and how uncertain it is.

    `basis` has a row for each of a few blocks of samples, and `block` numbers each sample's.
    """

    seen: Observations
    basis: Array
    block: Array
    curvature: Array  # of the cosines' log posterior

    @property
    def matters(self) -> bool:
        """Whether a steady model's intervals would be more than a tenth too narrow."""
        level = np.asarray(self.seen.level)
        return bool(np.sqrt(np.mean(level**2)) > 1.1 * np.mean(level))

    def slopes(self, model: ModalForm) -> Array:
        """The log-likelihood's gradient by the cosines."""
        by_log = self.seen.level_slopes(model)[1]() * self.seen.level
        return np.bincount(self.block, by_log, len(self.basis)) @ self.basis


def fitted_level(found: Fit, seen: Observations) -> tuple[Level, Fit] | None:
    """The level and the modes, each fitted in turn. The fit's evidence counts the level's too."""
    climb = _Climb(seen)
    for _ in range(6):
        model = climb.ascend(found.model)
        refit = fit(model, (level := climb.level()).seen, found.structure.process, stages=2)
        if refit is None:
            return None
        settled = abs(refit.log_evidence - found.log_evidence) < 0.5
        found = refit
        if settled:
            break
    return level, found


class _Climb:
    """Fisher scoring on the cosines. The first is constant, and is handed over to the model."""

    def __init__(self, seen: Observations) -> None:
        self._seen, points = seen, min(LEVEL_POINTS, seen.samples)
        self._block = np.minimum(
            (seen.time - seen.time[0]) / seen.duration * points, points - 1
        ).astype(int)
        self._order = np.arange(min(_MOST_COSINES, max(seen.samples // 16, 3)))
        self._basis = np.cos(np.pi * np.outer((np.arange(points) + 0.5) / points, self._order))
        self._cosines = np.zeros(len(self._order))
        self._precision = self._information = np.empty(0)

    def ascend(self, model: ModalForm) -> ModalForm:
        """Improve the level, and return the model with the level's mean in its forcing."""
        ratios = _forcing_ratios(model, self._seen)
        value, gradient = self._at(self._cosines, model)
        for _ in range(8):
            self._information = self._fisher(ratios)
            self._precision = self._best_prior(gradient + self._information @ self._cosines)
            slope = gradient - self._precision * self._cosines
            step = np.linalg.solve(self._information + np.diag(self._precision), slope)
            if step @ slope < 0.1:
                break
            step /= max(1.0, np.abs(self._basis @ step).max() / _LONGEST_STEP)
            for trial in (self._cosines + part * step for part in (1, 0.4, 0.1)):
                reached = self._at(trial, model)
                if reached[0] - value > self._precision @ (trial**2 - self._cosines**2) / 2:
                    self._cosines, (value, gradient) = trial, reached
                    break
            else:
                break
        mean, self._cosines[0] = self._cosines[0], 0.0
        return replace(model, forcing=model.forcing * np.exp(mean), excitation=None)

    def level(self) -> Level:
        precision, cosines = self._precision[1:], self._cosines[1:]
        curvature = self._information[1:, 1:] + np.diag(precision)
        volume = np.log(precision).sum() - np.linalg.slogdet(curvature)[1]
        weight = (volume - precision @ cosines**2) / 2 - np.log(len(_SPREADS))
        seen = self._seen.with_level(np.exp(self._basis @ self._cosines)[self._block], weight)
        return Level(seen, self._basis[:, 1:], self._block, curvature)

    def _at(self, cosines: Array, model: ModalForm) -> tuple[float, Array]:
        level = np.exp(self._basis @ cosines)[self._block]
        value, slopes = self._seen.with_level(level, 0.0).level_slopes(model)
        return value, np.bincount(self._block, slopes() * level, len(self._basis)) @ self._basis

    def _fisher(self, ratios: Array) -> Array:
        """A sample tells less of the level where noise hides the forcing, and the filter's memory
        blurs quick changes."""
        logs, knots = self._basis @ self._cosines, np.linspace(-14, 14, 29)
        told = [np.mean(np.sum((1 - 1 / (1 + ratios * np.exp(x))) ** 2, axis=1)) / 2 for x in knots]
        each = np.exp(np.interp(logs, knots, np.log(np.add(told, 1e-300))))
        weights = each * np.bincount(self._block, minlength=len(logs))
        shares = ratios / (1 + ratios)
        overlap = np.fft.irfft(np.sum(np.abs(np.fft.rfft(shares, 2 * len(shares), axis=0)) ** 2, 1))
        apart = self._order * len(shares) * self._seen.step / self._seen.duration
        blur = np.sqrt(
            np.interp(apart, np.arange(len(shares)), overlap[: len(shares)] / overlap[0]).clip(1e-3)
        )
        return (self._basis * blur).T @ (weights[:, None] * self._basis * blur)

    def _best_prior(self, pull: Array) -> Array:
        """The cosines' precisions under the most probable spread and time scale."""
        best = -np.inf, np.empty(0)
        for spread, corner in product(_SPREADS, np.geomspace(1, len(self._order) / 3, 6)):
            variances = 1 / (1 + (self._order / corner) ** 2)
            precision = variances[1:].sum() / (2 * spread**2 * variances)
            precision[0] = 0.1
            root = np.linalg.cholesky(self._information + np.diag(precision))
            gain = (
                np.sum(np.linalg.solve(root, pull) ** 2)
                + np.log(precision / np.diag(root) ** 2).sum()
            )
            best = max(best, (gain, precision), key=lambda x: x[0])
        return best[1]


def _forcing_ratios(model: ModalForm, seen: Observations) -> Array:
    """At even frequencies, the eigenvalues of the modes' spectrum over the noise's."""
    edges = np.linspace(*seen.omega_range, min(seen.samples // 2, 1500) + 1)
    quiet = replace(model, noise_sd=0 * model.noise_sd)
    spectrum = quiet.spectrum((edges[1:] + edges[:-1]) / (4 * np.pi), seen.step) / (2 * seen.step)
    noise = np.maximum(model.noise_sd, 1e-6)
    return np.maximum(np.linalg.eigvalsh(spectrum / np.outer(noise, noise)), 0)


def _forcing_shares(model: ModalForm, seen: Observations) -> Array:
    ratios = _forcing_ratios(model, seen)
    return ratios / (1 + ratios)
