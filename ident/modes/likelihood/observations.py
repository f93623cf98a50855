"""A record made ready for fitting: standardised, and with its likelihood and the priors' scales."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.modes.likelihood import fisher, fourier
from ident.modes.likelihood.band import BandLikelihood
from ident.modes.likelihood.exact import ExactLikelihood
from ident.modes.likelihood.interface import Likelihood
from ident.modes.model.excitation import Excitation
from ident.modes.model.modal_form import (
    ModalForm,
    at_epoch,
    complex_first,
    mode_variances,
    to_system,
)
from ident.modes.model.priors import Priors, Scales
from ident.modes.model.system import Layout, System
from ident.modes.sizes import LARGEST_GRID, MOST_SEARCHED, whittle_is_quicker
from ident.records import Record

FEWEST_COEFFICIENTS = 8
LEVEL_POINTS = 1000
"""The times at which a forcing level is fitted and kept. It is smooth between them."""


@dataclass(frozen=True)
class Units:
    """standardised = (the user's channels in this order - offset) / scale"""

    order: Array
    offset: Array
    scale: Array

    def apply(self, values: Array) -> Array:
        return (values[:, self.order] - self.offset) / self.scale

    def standardise(self, model: ModalForm) -> ModalForm:
        order, scale = self.order, self.scale
        if len(model.shapes) != len(order):
            raise InputError(
                f"the model has {len(model.shapes)} channels and the record has {len(order)}"
            )
        return replace(
            model,
            shapes=model.shapes[order] / scale[:, None],
            phasors=model.phasors[order] / scale[:, None],
            noise_sd=model.noise_sd[order] / np.abs(scale),
            mean=(model.mean[order] - self.offset) / scale,
            excitation=model.excitation
            and model.excitation.on_channels(np.eye(len(order))[:, order] / scale),
        )

    def restore(self, model: ModalForm) -> ModalForm:
        back, scale = np.argsort(self.order), self.scale
        return replace(
            model,
            shapes=(model.shapes * scale[:, None])[back],
            phasors=(model.phasors * scale[:, None])[back],
            noise_sd=(model.noise_sd * np.abs(scale))[back],
            mean=(model.mean * scale + self.offset)[back],
            excitation=model.excitation and model.excitation.on_channels(np.diag(scale)[:, back]),
        )


class Observations:
    """Channels are centred, scaled and sorted by what they hold, never by name or position.

    A rescaled or reordered record therefore becomes the same numbers, and gets the same answer.
    """

    signed = False  # whether modes may grow
    level: Array | None = None  # of the forcing at each sample, if it varies

    def __init__(
        self,
        record: Record,
        band: tuple[float, float] | None = None,
        priors: Priors | None = None,
        noise_sd: Array | None = None,
        unaliased: bool = False,
    ) -> None:
        self.unaliased = unaliased  # the samples came through a sharp anti-alias filter
        for name, column in zip(record.names, record.values.T, strict=True):
            if np.isnan(column).all():
                raise InputError(f"{record.source}: channel {name} has no values")
        present = np.isfinite(record.values).any(axis=1)
        time, values = record.time[present], record.values[present]
        self.samples, self.channels = values.shape
        self.duration, self.middle = float(time[-1] - time[0]), float(time[0] + time[-1]) / 2
        usual = float(np.median(np.diff(time))) if len(time) > 1 else 1.0
        self.step = record.step_s or _mean_step(time, usual)
        if record.step_s:  # the rows that hold values may lie on a coarser grid than all rows do
            self.step *= int(np.gcd.reduce(np.rint((time - time[0]) / self.step).astype(int))) or 1
        self.grid_step = record.step_s and self.step
        self.band = None if band is None else checked_band(band, self.step)
        self.omega_range: tuple[float, float] = (
            (2 * np.pi * self.band[0], 2 * np.pi * self.band[1])
            if self.band
            else (0, np.pi / self.step)
        )

        offset = np.nanmean(values, axis=0)
        spread = np.nanstd(values, axis=0)
        spread = np.where(spread > 0, spread, 1.0)
        values = (values - offset) / spread
        order, signs = _canonical(values)
        values = values[:, order] * signs
        self.coefficients = self._transform(time, values)
        power = np.abs(self.coefficients.values) ** 2
        scale = np.ones(self.channels)
        if self.band:
            fraction = (self.omega_range[1] - self.omega_range[0]) * self.step / np.pi
            scale = np.sqrt(np.average(power, axis=0, weights=self.coefficients.worth) * fraction)
            self.coefficients = replace(self.coefficients, values=self.coefficients.values / scale)
        # The geometric mean of a spectrum is the variance of the one-step prediction error.
        log_level = np.log(power + 1e-30).mean(axis=0) + np.euler_gamma if len(power) else 0.0
        self.roughness = np.exp(log_level / 2) / scale
        self.units = Units(order, offset[order], spread[order] * signs * scale)
        self.time, self.values = time, values / scale
        self.known_noise = (
            np.full(self.channels, np.nan)
            if noise_sd is None
            else noise_sd[order] / abs(self.units.scale)
        )
        self.likelihood = self._likelihood(whittle=False)
        self.log_jacobian = self._jacobian()
        self.scales = self.scales_for(priors or Priors())

    def sketch(self) -> "Observations":
        """The same, as the search explores it.

        Where the record is long and nearly whole, the likelihood is Whittle's over all
        frequencies, which is much quicker. The numbers are rounded far below their noise: a fit
        that is given up early would otherwise magnify the last bits that a change of units alters.
        """
        if self.signed or self.level is not None:
            return self
        sketch, part = copy.copy(self), self.coefficients
        sketch.roughness = self.roughness.astype(np.float32).astype(float)
        faintest = np.quantile(np.abs(part.values), 0.02, axis=0) + 1e-100
        quantum = 2.0 ** (np.floor(np.log2(faintest)) - 11)
        sketch.coefficients = replace(part, values=np.round(part.values / quantum) * quantum)
        whole = part.bridged / self.channels + part.unused < 0.02 * self.samples
        # Interpolating uneven samples dulls the spectrum, and modes would be spent on that.
        even = self.grid_step or np.quantile(abs(np.diff(self.time) / self.step - 1), 0.9) < 0.1
        whittle = whole and bool(even) and whittle_is_quicker(self.samples, self.channels)
        if not (self.band or whittle):
            sketch.values = np.round(self.values / quantum) * quantum
        sketch.likelihood = sketch._likelihood(whittle)
        return sketch

    def _likelihood(self, whittle: bool) -> Likelihood:
        if self.band or whittle:
            return BandLikelihood(self.coefficients)
        return ExactLikelihood(self.time, self.values, self.grid_step, level=self.level)

    def with_level(self, level: Array, log_weight: float) -> Self:
        """Under a forcing level that varies. `log_weight` is that level's part of the evidence."""
        other = copy.copy(self)
        other.level, other.log_jacobian = level, self._jacobian() + log_weight
        other.likelihood = other._likelihood(whittle=False)
        return other

    def _jacobian(self) -> float:
        return -float(self.likelihood.counts @ np.log(np.abs(self.units.scale)))

    @property
    def quarter_period(self) -> float:
        """Of the highest frequency fitted, in whole steps."""
        return self.step * max(1, round(np.pi / 2 / self.omega_range[1] / self.step))

    @property
    def profile(self) -> Likelihood:
        """What the optimiser climbs. It differs from `likelihood` where there are regressors."""
        return self.likelihood

    def log_volume(self, layout: Layout, system: Array) -> float:
        """The log-likelihood less the profile."""
        return 0.0

    def information(self, system: System, slopes: System) -> Array:
        """Fisher's, for coordinates by which the system has these derivatives."""
        return fisher.information(system, slopes, self)

    def completed(self, model: ModalForm) -> ModalForm:
        """A standardised model with the excitation that fits this record."""
        if self.level is None:
            return model
        level_s = np.linspace(self.time[0], self.time[-1], min(self.samples, LEVEL_POINTS))
        power = mode_variances(replace(model, excitation=None)) * self.level.mean()
        level = np.interp(level_s, self.time, self.level)
        return replace(model, excitation=Excitation(level_s=level_s, level=level, power=power))

    def level_slopes(self, model: ModalForm) -> tuple[float, Callable[[], Array]]:
        """With a level: the profile, and a function that gives its gradient by each sample's."""
        assert isinstance(self.likelihood, ExactLikelihood)
        value, slopes = self.likelihood.slopes(*to_system(complex_first(model)))
        return value, lambda: slopes().level

    def unexplained(self, model: ModalForm) -> Array:
        """The values of `coefficients`, less all that the model does not take for random."""
        values = self.coefficients.values.copy()
        for frequency, phasor in zip(model.sinusoid_hz, model.phasors.T, strict=True):
            values -= np.outer(self.coefficients.of_tone(2 * np.pi * frequency), phasor)
        return values

    def log_likelihood(self, model: ModalForm) -> float:
        """Of a standardised model, as a density in the user's units."""
        layout, system = to_system(complex_first(model))
        with np.errstate(all="ignore"):
            value = float(self.likelihood.evaluate(layout, system[None])[0][0])
        return value + self.log_jacobian if math.isfinite(value) else -math.inf

    def standardised(self, model: ModalForm) -> ModalForm:
        return self.units.standardise(at_epoch(model, self.middle))

    def scales_for(self, priors: Priors) -> Scales:
        low, high = self.omega_range
        nyquist, duration = np.pi / self.step, max(self.duration, 4 * self.step)
        omega = (max(2 * np.pi / duration, low / 3), min(nyquist, 3 * high))
        rates = (max(0.1 / duration, low / 100), min(5 / self.step, 10 * high))
        if priors.frequency_hz:
            if priors.frequency_hz[0] * 2 * np.pi >= nyquist:
                raise InputError(
                    f"the frequency range starts above the Nyquist frequency, {0.5 / self.step:g}"
                )
            omega = (
                2 * np.pi * priors.frequency_hz[0],
                min(nyquist, 2 * np.pi * priors.frequency_hz[1]),
            )
        if priors.time_constant_s:
            rates = (1 / priors.time_constant_s[1], 1 / priors.time_constant_s[0])
        numbers = (*omega, *priors.damping_ratio, *rates, low, high, bool(self.band), priors.width)
        return Scales(*map(float, numbers))

    def _transform(self, time: Array, values: Array) -> fourier.Coefficients:
        if not self.band:
            # These serve only for starting values, so gaps are bridged freely.
            longest = max(self.duration / 20, 20 * self.step)
            if self.duration > LARGEST_GRID * len(time) * self.step:
                longest = LARGEST_GRID * self.step
            found = fourier.transform(time, values, self.step, longest)
            if len(found.omega) >= FEWEST_COEFFICIENTS:
                return found
            packed = time[0] + self.step * np.arange(len(time))
            return fourier.transform(packed, np.nan_to_num(values), self.step, longest)
        longest = max(3.5 * self.step, self.step + 1 / self.band[1])
        found = fourier.transform(time, values, self.step, longest).within(*self.omega_range)
        count = round(found.worth.sum())
        if count < max(FEWEST_COEFFICIENTS, 2 * min(self.channels, MOST_SEARCHED)):
            cause = "its gaps leave" if found.unused or found.segments != 1 else "it has"
            raise InputError(
                f"the band {self.band[0]:g} to {self.band[1]:g} Hz is too narrow for this record: "
                f"{cause} only {count} Fourier coefficients there. Widen the band, or "
                "leave it out"
            )
        return found


def _mean_step(time: Array, usual: float) -> float:
    steps = np.diff(time)
    return float(steps[steps < 3 * usual].mean()) if len(steps) else usual


def checked_band(band: tuple[float, float], step: float) -> tuple[float, float]:
    if len(band) != 2 or not 0 <= band[0] < band[1]:
        raise InputError(f"the band must be two frequencies with 0 <= low < high, not {band}")
    if band[1] * step > 0.5 * (1 + 1e-6):
        raise InputError(
            f"the band reaches {band[1]:g} Hz, above this record's Nyquist frequency of "
            f"{0.5 / step:.6g} Hz (half its sampling rate)"
        )
    return float(band[0]), float(band[1])


def _canonical(values: Array) -> tuple[Array, Array]:
    """An order and signs for standardised channels that depend only on their contents."""
    filled = np.nan_to_num(values)
    order = np.argsort(np.mean(filled[1:] * filled[:-1], axis=0) if len(filled) > 1 else filled[0])
    return order, np.where(np.sum(filled * filled**2, axis=0) < 0, -1.0, 1.0)[order]
