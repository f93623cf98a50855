"""What a model leaves unexplained in the spectrum, and the components that would explain it."""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ident.arrays import Array
from ident.modes.likelihood.driven import DrivenObservations
from ident.modes.likelihood.observations import Observations
from ident.modes.model.modal_form import ModalForm
from ident.modes.search.peaks import Peak, apart, strongest_decays

_PIECE = 1 << 18
"""Matrix entries worked on at once, so that memory grows with the channels and not their square."""


def densities(model: ModalForm, omega: Array, step: float) -> Array:
    """The covariance of the Fourier coefficients at these angular frequencies."""
    return model.spectrum(omega / (2 * np.pi), step) / (2 * step)


class Residuals:
    """The Fourier coefficients less the sinusoids, whitened by the model's spectrum."""

    def __init__(self, model: ModalForm, seen: Observations) -> None:
        self._seen, part = seen, seen.coefficients
        self._model = model
        self.values = seen.unexplained(model)
        self.white = np.empty_like(self.values)
        for rows in _pieces(len(self.values), seen.channels**2):
            solved = np.linalg.solve(self._roots(rows), self.values[rows, :, None])
            self.white[rows] = solved[:, :, 0]
        self._weighted = self.white * np.sqrt(part.worth / part.worth.mean())[:, None]

    def forcing_parts(self) -> tuple[Array, Array]:
        """`white`, and the part of it that the modes' forcing is expected to have made."""
        noise = np.empty_like(self.white)
        for rows in _pieces(len(self.white), self._seen.channels**2):
            unit = np.linalg.inv(self._roots(rows)) * self._model.noise_sd
            noise[rows] = (unit @ (unit.conj().mT @ self.white[rows, :, None]))[:, :, 0]
        return self.white, self.white - noise

    @cached_property
    def _decays(self) -> list[Peak]:
        driven = self._seen if isinstance(self._seen, DrivenObservations) else None
        return strongest_decays(self._model, driven) if driven else []

    def complex_peaks(self, count: int) -> list[Peak]:
        """The strongest excesses of power that do not overlap, over all bandwidths."""
        windows = []
        for width in (2**power for power in range(1, len(self.white).bit_length())):
            stride = max(1, width // 3)
            firsts = stride * np.argsort(-self._strengths(width, stride))[: 8 * count]
            windows += [(first, first + width) for first in firsts]
        found: list[tuple[int, int, Peak]] = []
        for first, end, peak in self._ranked(windows, real=False):
            if len(found) < count and all(end <= a or first >= b for a, b, _ in found):
                found.append((first, end, peak))
        peaks = [peak for _, _, peak in found]
        if decays := [each for each in self._decays if each.pole.imag]:
            peaks = apart(sorted(peaks + decays, key=lambda x: -x.gain), self._seen.duration)
        return peaks[:count]

    def peak_at(self, omega: float) -> Peak:
        """A mode at this angular frequency, sized by the power within 3% of it."""
        total = len(self.white)
        first, end = np.searchsorted(self._seen.coefficients.omega, [0.97 * omega, 1.03 * omega])
        peak = self._ranked([(max(first - 2, 0), min(end + 2, total))], real=False)[0][2]
        return Peak(peak.gain, complex(peak.pole.real, omega), peak.shape)

    def real_peaks(self) -> list[Peak]:
        """A real mode for the strongest excess at the low end, then one of another rate."""
        total = len(self.white)
        ends = np.unique(np.geomspace(2, total, 2 * int(np.log2(total))).astype(int))
        peaks = [peak for _, _, peak in self._ranked([(0, end) for end in ends], real=True)]
        peaks += [each for each in self._decays if not each.pole.imag]
        return apart(sorted(peaks, key=lambda x: -x.gain), self._seen.duration)

    def sinusoid(self, near: float | None = None) -> Peak:
        """The sinusoid at the largest coefficient, or the best one near an angular frequency."""
        seen, part = self._seen, self._seen.coefficients
        if near is None:
            near = float(part.omega[np.argmax(np.sum(np.abs(self.white) ** 2, axis=1))])
        width = 2 * np.pi / part.length.max()
        centre = int(np.argmin(np.abs(part.omega - near)))
        close = slice(max(0, centre - 12 * part.segments), centre + 12 * part.segments)
        points = int(min(24 * seen.duration / part.length.max(), 2000))
        trials = near + width * np.linspace(-1.5, 1.5, 2 * points + 1)
        trials = trials[(trials > 0) & (trials < np.pi / seen.step)]
        windows = part.of_tone(trials[:, None], close)
        energies = np.sum(np.abs(windows) ** 2, axis=1) + 1e-300
        phasors = windows.conj() @ self.values[close] / energies[:, None]
        gains = energies * np.sum(
            np.abs(np.linalg.solve(self._roots(np.array([centre]))[0], phasors.T)) ** 2, axis=0
        )
        best = int(np.argmax(gains))
        return Peak(float(gains[best]), 1j * trials[best], phasors[best])

    def _roots(self, rows: slice | Array) -> Array:
        """Cholesky factors of the model's spectrum at these coefficients."""
        seen = self._seen
        spectrum = densities(self._model, seen.coefficients.omega[rows], seen.step)
        floor = 1e-12 * np.einsum("wmm->w", spectrum).real[:, None, None] * np.eye(seen.channels)
        return np.linalg.cholesky(spectrum + floor)

    def _strengths(self, width: int, stride: int) -> Array:
        """The norm of each window's sum of outer products, which its smaller Gram matrix shares."""
        views = [
            sliding_window_view(x, width, axis=0)[::stride]
            for x in (self._weighted, self._weighted.conj())
        ]
        plain, conjugate = views if width > self._seen.channels else (x.mT for x in views)
        return np.concatenate(
            [
                np.linalg.norm(plain[rows] @ conjugate[rows].mT, axis=(1, 2))
                for rows in _pieces(len(plain), plain.shape[1] ** 2)
            ]
        )

    def _ranked(self, windows: list[tuple[int, int]], real: bool) -> list[tuple[int, int, Peak]]:
        seen, omega = self._seen, self._seen.coefficients.omega
        firsts, ends = np.array(windows).T
        widths = ends - firsts
        sums = [(rows := self._weighted[first:end]).T @ rows.conj() for first, end in windows]
        values, vectors = np.linalg.eigh(sums / widths[:, None, None])
        roots = self._roots((firsts + ends) // 2)
        largest = np.maximum(values[:, -1], 1e-3)
        # Narrow windows are many, so chance alone gives the best of them a larger gain.
        gains = (
            widths
            * seen.coefficients.worth.mean()
            * (largest - 1 - np.log(largest))
            * np.sign(largest - 1)
        )
        gains -= np.log(len(omega) / widths)
        ranked = []
        for i in np.argsort(-gains)[:400]:
            first, end = windows[i]
            shape = roots[i] @ vectors[i, :, -1]
            if real:
                pole = complex(-omega[end - 1] * 0.7)
                shape = (shape * np.exp(-0.5j * np.angle(shape @ shape))).real
            else:
                rate = (omega[end - 1] - omega[first]) / 3 + 0.5 / seen.duration
                pole = complex(-rate, omega[first:end].mean())
            size = np.sqrt(max(largest[i] - 1, 0.1) * -pole.real * seen.step)
            ranked.append((first, end, Peak(float(gains[i]), pole, size * shape)))
        return ranked


def _pieces(count: int, entries_each: int) -> list[slice]:
    size = max(1, _PIECE // entries_each)
    return [slice(first, first + size) for first in range(0, count, size)]
