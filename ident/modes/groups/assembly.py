"""One model of the whole record, from peaks and tones that were fitted apart."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ident.arrays import Array
from ident.modes.groups.posterior import WORTH
from ident.modes.groups.spectrum import Spectrum
from ident.modes.groups.tones import Tone
from ident.modes.groups.window import bin_starts
from ident.modes.model.modal_form import ModalForm
from ident.modes.peaks import ROWS_A_DIRECTION, Peak
from ident.modes.search.residuals import densities

_FORCINGS = ((1.0, 1.0), (0.0, 2.0), (2.0, 0.0))
"""How a mode's forcing is shared between its two states: evenly, or as in a displacement, or as in
a velocity. They differ only far from the peak."""
_CELLS = 16
_ENTRIES = 1 << 20


def assembled(
    spectrum: Spectrum, peaks: Sequence[Peak], tones: Sequence[Tone], band: tuple[int, int]
) -> tuple[ModalForm, float]:
    """The model in the record's units, and its Whittle log-likelihood in the band.

    The modes are independent. The windows' floors, which need not join up, give way to white noise.
    """
    rows, places = spectrum.values[slice(*band)], np.arange(*band)
    unit = 2 * np.pi / spectrum.duration
    shapes = np.reshape([standard_deviations(x, spectrum) for x in peaks], (-1, rows.shape[1])).T
    model = ModalForm(
        poles=np.array([unit * complex(-x.rate, x.centre) for x in peaks]),
        shapes=shapes * np.exp(-0.5j * np.angle(np.sum(shapes**2, axis=0))),
        noise_sd=np.sqrt(_noise(rows, places, peaks)),
    )
    binned = _Binned(model, rows, places, peaks, spectrum)
    rates = -2 * model.poles.real
    trials = [replace(model, forcing=np.diag(np.outer(rates, x).ravel())) for x in _FORCINGS]
    model = max(trials, key=lambda trial: binned.log_likelihood(trial, every=4))
    scale = spectrum.scale
    log_likelihood = binned.log_likelihood(model) - 2 * WORTH * len(rows) * np.log(scale).sum()
    return replace(
        model,
        shapes=model.shapes * scale[:, None],
        noise_sd=model.noise_sd * scale,
        mean=spectrum.mean,
        sinusoid_hz=np.array([x.centre for x in tones]) / spectrum.duration,
        phasors=np.array([x.phasors * scale for x in tones]).T,
        epoch_s=spectrum.start,
    ), float(log_likelihood)


def standard_deviations(peak: Peak, spectrum: Spectrum) -> Array:
    """The peak's shape, sized as its standard deviation in each scaled channel."""
    return peak.shape * np.sqrt(4 * np.pi / len(spectrum.taper))


def _noise(rows: Array, places: Array, peaks: Sequence[Peak]) -> Array:
    """Each channel's noise variance: its usual power beyond the peaks'.

    Where the peaks' tails leave nothing, it is the least power that other channels cannot predict.
    """
    count, channels = rows.shape
    cells = np.array_split(np.arange(count), max(1, min(_CELLS, count // 32)))
    beyond, own = [], []
    for cell in cells:
        part = rows[cell]
        power = np.mean(np.abs(part) ** 2, axis=0) + 1e-30
        edges = places[cell[[0, -1]]] + [-0.5, 0.5]
        areas = [2 * np.diff(np.arctan((edges - x.centre) / x.rate)) / len(cell) for x in peaks]
        beyond.append(
            power - sum(a * np.abs(x.shape) ** 2 for a, x in zip(areas, peaks, strict=True))
        )
        part = part / np.sqrt(power)
        if len(cell) > 2 * channels:
            gram = part.conj().T @ part + 1e-10 * len(cell) * np.eye(channels)
            own.append(power / np.linalg.inv(gram).diagonal().real / (len(cell) - channels + 1))
        else:
            most = min(len(peaks), len(cell) // ROWS_A_DIRECTION)
            left, sizes, right = np.linalg.svd(part, full_matrices=False)
            rest = left[:, most:] * sizes[most:] @ right[most:]
            own.append(power * (np.sum(np.abs(rest) ** 2, axis=0) / (len(cell) - most) + 1e-10))
    return np.maximum(np.median(beyond, axis=0), np.min(own, axis=0))


class _Binned:
    """The periodogram in bins, over the noise, in the directions that the modes can reach."""

    def __init__(
        self,
        model: ModalForm,
        rows: Array,
        places: Array,
        peaks: Sequence[Peak],
        spectrum: Spectrum,
    ) -> None:
        columns = np.hstack(
            [model.observation / model.noise_sd[:, None], np.ones((len(rows.T), 1))]
        )
        self._axes = np.linalg.qr(columns)[0].T / model.noise_sd
        inside = rows @ self._axes.T
        outside = np.sum(np.abs(rows) ** 2 / model.noise_sd**2) - np.vdot(inside, inside).real
        self._constant = outside + len(rows) * np.log(np.pi * model.noise_sd**2).sum()
        starts = bin_starts(places, peaks, len(peaks))
        self._counts = np.diff(starts, append=len(rows))
        self._omega = (places[starts] + (self._counts - 1) / 2) * 2 * np.pi / spectrum.duration
        self._sums = np.array([part.T @ part.conj() for part in np.split(inside, starts[1:])])
        self._step = spectrum.step

    def log_likelihood(self, model: ModalForm, every: int = 1) -> float:
        seen = replace(
            model, shapes=self._axes @ model.shapes, noise_sd=np.ones(1), mean=np.empty(0)
        )
        chosen, deviance = np.arange(0, len(self._counts), every), self._constant
        for part in np.array_split(chosen, 1 + self._sums[::every].size // _ENTRIES):
            spectra = densities(seen, self._omega[part], self._step)
            deviance += self._counts[part] @ np.linalg.slogdet(spectra)[1]
            deviance += np.einsum("bii->", np.linalg.solve(spectra, self._sums[part])).real
        return -WORTH * float(deviance)
