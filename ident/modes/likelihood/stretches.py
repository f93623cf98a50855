"""One stretch of rows between events, and the two ways to weigh what is left of it.

Both take series in time to a domain of their own, and whiten them there by a system's noise.

`FourierStretch` is the quick one, and the only one for a band. Any path of the modes is a periodic
path plus a free decay. Where the first state is fitted, that decay is too, and the untapered
Fourier coefficients of the rest are exactly independent, for growing modes as well.

`KalmanStretch` is exact also for uneven times, missing values and a forcing level that varies.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ident.arrays import Array
from ident.modes.likelihood.band import BandLikelihood
from ident.modes.likelihood.exact import ExactLikelihood, Slopes
from ident.modes.likelihood.fourier import Untapered
from ident.modes.model.system import Layout

Term = tuple[Array, Array]
"""Columns that are each a vector over the channels times a series: columns by channels, and
columns by points of the stretch's domain."""


class Whitener(Protocol):
    def __call__(self, *terms: Term) -> Array:
        """The whitened sum of the terms, as one real row for each column."""

    def errors(self, residual: Array) -> tuple[Array, Array]:
        """Times, and the residual there as unit white noise, with a column for each channel."""

    def slopes(self, residual: Array) -> tuple[float, Callable[[], Slopes]]:
        """The residual's log-likelihood. Its change is Re sum conj(values) * change of residual."""


class FourierStretch:
    """Rows go to the nearest points of an even grid, and holes are bridged by straight lines.
    Regressors are treated just as the data are, so that costs no accuracy in a large response."""

    periodic = True

    def __init__(
        self, time: Array, values: Array, step: float, omega_range: tuple[float, float]
    ) -> None:
        whole = np.isfinite(values).all(axis=1)
        self.time, self._step = time[whole], step
        position = (self.time - self.time[0]) / step
        self._size = size = round(position[-1]) + 1
        self._from = np.interp(np.arange(size), position, np.arange(len(position)))
        nearest = np.rint(self._from).astype(int)
        close = np.abs(position[nearest] - np.arange(size)) <= 0.5
        self._from = np.where(close, nearest, self._from)
        self._plain = np.array_equal(self._from, np.arange(len(position)))
        self.exact = np.sum(np.abs(position - np.rint(position)) < 1e-3) / max(size, len(position))
        """The part of the grid that has a row of its own."""

        low, high = (edge * size * step / (2 * np.pi) for edge in omega_range)
        k = np.arange(size // 2 + 1)
        weight = np.minimum(k + 0.5, high) - np.maximum(k - 0.5, low)
        self._bins, self.weight = k[weight > 1e-9], weight[weight > 1e-9]
        self.row_weight = 2 * self.weight  # the rows that each coefficient stands for
        self._turned = np.expm1(-2j * np.pi * self._bins / size)
        self._turn = self._turned + 1
        self._whole = low == 0 and high > size / 2 - 1e-6
        self.data = self.transform(values[whole].T)
        self.band = BandLikelihood(self.coefficients(self.data))
        self.counts = self.band.counts
        # With no band, the density is the samples' and not the complex coefficients'.
        self.log_jacobian = -self._whole * np.log(2) * self.counts.sum() / 2

    def transform(self, series: Array) -> Array:
        if not self._plain:
            before = np.minimum(self._from.astype(int), len(self.time) - 2)
            part = self._from - before
            series = series[..., before] * (1 - part) + series[..., before + 1] * part
        return np.fft.rfft(series, norm="ortho")[..., self._bins[0] : self._bins[-1] + 1]

    def decays(self, poles: Array, slope: bool) -> tuple[Array, Array]:
        """The real and imaginary parts of exp(pole t), or of t exp(pole t), transformed."""
        if not (self._plain and self.exact == 1):
            return _parts(self, poles, slope)
        both = np.append(poles, poles.conj())[:, None] * self._step
        last, move = np.exp(both * self._size), np.exp(both)
        over = np.reciprocal(-np.expm1(both) - move * self._turned)
        sums = over * ((1 - last) / (2 * np.sqrt(self._size)))
        if slope:
            sums = (sums * move * self._turn - np.sqrt(self._size) / 2 * last) * over * self._step
        own, mirrored = np.split(sums, 2)
        return own + mirrored, (mirrored - own) * 1j

    def on_grid(self, series: Array) -> Array:
        """From the coefficients back to the grid, with nothing outside the band."""
        return np.fft.irfft(np.pad(series, ((0, 0), (self._bins[0], 0))), self._size, norm="ortho")

    def coefficients(self, values: Array) -> Untapered:
        omega, ones = 2 * np.pi * self._bins / (self._size * self._step), np.ones(len(self._bins))
        half = (self._size - 1) * self._step / 2
        return Untapered(
            self._step, omega, (values * np.exp(1j * omega * half)).T, (self.time[0] + half) * ones,
            self._size * self._step * ones, 1, 0, 0, self.weight,
        )  # fmt: skip

    def as_series(self, white: Array) -> tuple[Array, Array]:
        """White coefficients as a series. A band is moved down to zero, and sampled more slowly."""
        if self._whole:
            series = self.on_grid(white)
        else:
            series = np.fft.irfft(np.pad(white, ((0, 0), (1, 1))), norm="ortho")
        count = series.shape[1]
        return self.time[0] + np.arange(count) * self._size * self._step / count, series.T

    def whitened(self, layout: Layout, system: Array, values: Array) -> Array:
        return np.sum(_inverse_root(self.band.spectra(layout, system)) * values, axis=1)

    def whitener(self, layout: Layout, system: Array) -> Whitener:
        return _FourierWhitener(self, layout, system)


class _FourierWhitener:
    def __init__(self, stretch: FourierStretch, layout: Layout, system: Array) -> None:
        self._stretch, self._layout, self._system = stretch, layout, system
        self._unit = _inverse_root(stretch.band.spectra(layout, system))
        weighted = self._unit * np.sqrt(2 * stretch.weight)
        self._by_channel = weighted.swapaxes(0, 1).reshape(len(weighted), -1).view(float)

    def __call__(self, *terms: Term) -> Array:
        total = None
        for vectors, series in terms:
            white = (vectors @ self._by_channel).view(complex).reshape(*vectors.shape, -1)
            white *= series[:, None]
            total = white if total is None else np.add(total, white, out=total)
        assert total is not None
        return total.reshape(len(total), -1).view(float)

    def errors(self, residual: Array) -> tuple[Array, Array]:
        return self._stretch.as_series(np.sum(self._unit * residual, axis=1))

    def slopes(self, residual: Array) -> tuple[float, Callable[[], Slopes]]:
        band = self._stretch.band.of_values(residual)
        value, by_system = band.evaluate(self._layout, self._system[None], keep=True)

        def gradients() -> Slopes:
            white = np.sum(self._unit * residual, axis=1)
            by_value = (
                -2 * self._stretch.weight * np.sum(self._unit.conj() * white[:, None], axis=0)
            )
            return Slopes(by_system()[0], by_value, np.empty(0))

        return float(value[0]) + self._stretch.log_jacobian, gradients


class KalmanStretch:
    periodic = False
    row_weight = 1.0

    def __init__(self, time: Array, values: Array, step: float | None, level: Array) -> None:
        self.time, self.data = time, np.nan_to_num(values).T
        self.present = np.isfinite(values).T
        self._missing, self._step, self._level = 0 * values, step, level
        self.filter = self.filter_of(self.data)
        self.counts = self.filter.counts

    def transform(self, series: Array) -> Array:
        return series

    def decays(self, poles: Array, slope: bool) -> tuple[Array, Array]:
        return _parts(self, poles, slope)

    def filter_of(self, series: Array) -> ExactLikelihood:
        values = series.T + self._missing
        return ExactLikelihood(self.time, values, self._step, level=self._level, at_rest=True)

    def whitener(self, layout: Layout, system: Array) -> Whitener:
        return _KalmanWhitener(self, layout, system)


class _KalmanWhitener:
    def __init__(self, stretch: KalmanStretch, layout: Layout, system: Array) -> None:
        self._stretch, self._model = stretch, (layout, system)

    def __call__(self, *terms: Term) -> Array:
        columns = np.sum([series[:, :, None] * vectors[:, None] for vectors, series in terms], 0)
        return self._stretch.filter.whitened(*self._model, columns).reshape(len(columns), -1)

    def errors(self, residual: Array) -> tuple[Array, Array]:
        return self._stretch.time, self._stretch.filter_of(residual).innovations(*self._model)

    def slopes(self, residual: Array) -> tuple[float, Callable[[], Slopes]]:
        value, gradients = self._stretch.filter_of(residual).slopes(*self._model)
        return value, lambda: (found := gradients())._replace(values=found.values.T)


Stretch = FourierStretch | KalmanStretch


def _parts(stretch: Stretch, poles: Array, slope: bool) -> tuple[Array, Array]:
    since = stretch.time - stretch.time[0]
    decays = np.exp(np.outer(poles, since)) * (since if slope else 1)
    return stretch.transform(decays.real), stretch.transform(decays.imag)


def _inverse_root(spectra: Array) -> Array:
    """The inverse of each Cholesky factor, by elimination in place on all frequencies at once.
    LAPACK's calls, one for each small matrix, would take many times as long."""
    unit = np.zeros_like(spectra)
    for i in range(len(spectra)):
        root = np.sqrt(spectra[i, i].real)
        unit[i, i] = 1.0
        unit[i, : i + 1] /= root
        column = spectra[i + 1 :, i] / root
        unit[i + 1 :, : i + 1] -= column[:, None] * unit[i, : i + 1]
        spectra[i + 1 :, i + 1 :] -= column[:, None] * column.conj()
    return unit
