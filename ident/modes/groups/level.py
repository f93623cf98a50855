"""A forcing level that all the modes share, and the record as steady forcing would have made it.

Dividing the record by its level would change each mode's decay. So the modes' ringing is first
filtered out, which leaves their forcing. That is divided by the level, and the filter is undone.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ident.arrays import Array, Progress
from ident.inference.workers import Workers
from ident.modes.groups.search import Outcome, search
from ident.modes.groups.spectrum import Spectrum
from ident.modes.groups.survey import Survey
from ident.modes.peaks import Peak

_FEWEST_PEAKS = 4
_WORTH_TRYING, _WORTH_KEEPING = 1.3, 1.15
"""The factor that unsteadiness puts on the estimates' variance, and the least gain in it."""
_SHORTENING = 8
"""How many times sooner a filtered mode stops ringing."""
_TIMES = 2048
_QUIETEST = 0.01
"""Of the mean level. Quieter stretches hold more of the sensors' noise than of the modes."""
_ROUNDS = 3


def with_level(
    survey: Survey, outcome: Outcome, forcing: str, workers: Workers, progress: Progress
) -> Outcome:
    """The search repeated on the steadied record, if that is asked for or narrows the intervals."""
    spectrum, asked = survey.spectrum, forcing == "varying"
    if forcing == "steady" or len(outcome.peaks) < _FEWEST_PEAKS or spectrum.missing.mean() > 0.02:
        return outcome
    if not asked and _unsteadiness(outcome) < _WORTH_TRYING:
        return outcome
    progress("Fitting a forcing level that varies")
    found, log_filter = outcome, _log_filter(outcome.peaks, spectrum)
    for _ in range(_ROUNDS):
        level = _level(found.peaks, spectrum, np.exp(log_filter))
        steady = _steadied(spectrum, np.exp(log_filter), level)
        found = search(replace(survey, spectrum=steady, peaks=found.peaks), workers, progress)
        if len(found.peaks) < _FEWEST_PEAKS:
            return outcome
        if not asked and _WORTH_KEEPING * _unsteadiness(found) > _unsteadiness(outcome):
            return outcome
        # An error in the filter comes back with its sign changed, so half a step is the surest.
        log_filter = (log_filter + _log_filter(found.peaks, spectrum)) / 2
    return replace(found, level=level)


def _unsteadiness(outcome: Outcome) -> float:
    return float(np.median([x.fit.posterior.caution.unsteadiness for x in outcome.groups]))


def _log_filter(peaks: Sequence[Peak], spectrum: Spectrum) -> Array:
    """Of the causal filter that puts a better damped pole in the place of each peak's."""
    places, total = np.arange(len(spectrum.values)), np.zeros(len(spectrum.values), dtype=complex)
    for peak in peaks:
        offsets = 1j * (places - peak.centre)
        total += np.log((peak.rate + offsets) / (_SHORTENING * peak.rate + offsets))
    return total


def _level(peaks: Sequence[Peak], spectrum: Spectrum, shortening: Array) -> Array:
    """At even times, with mean 1. It is as smooth as lets half of the peaks predict the rest."""
    from scipy.ndimage import gaussian_filter1d

    powers = np.zeros((2, _TIMES))
    for j, peak in enumerate(peaks):
        reach = int(max(2 * _SHORTENING * peak.rate, 16))
        near = slice(max(int(peak.centre) - reach, spectrum.low), int(peak.centre) + reach)
        series = spectrum.values[near] @ peak.shape.conj() * shortening[near]
        power = np.abs(np.fft.ifft(series, _TIMES * (1 + len(series) // _TIMES))) ** 2
        power = power.reshape(_TIMES, -1).mean(axis=1)
        powers[j % 2] += len(series) * power / power.mean()
    powers /= powers.mean(axis=1, keepdims=True)
    taper = np.interp(level_times(_TIMES), level_times(len(spectrum.taper)), spectrum.taper) ** 2
    whole = np.flatnonzero(taper > taper.max() / 4)  # the tapered ends take the nearest level
    powers, taper = powers[:, whole], taper[whole] / taper.mean()

    def smoothed(power: Array, width: float) -> Array:
        level = gaussian_filter1d(power, width) / gaussian_filter1d(taper, width)
        return level + _QUIETEST

    def misfit(width: float) -> float:
        levels = smoothed(powers[::-1], width)
        return float(np.sum(taper * np.log(levels) + powers / levels))

    level = smoothed(powers.mean(axis=0), min(np.geomspace(1, _TIMES / 8, 12), key=misfit))
    return np.interp(range(_TIMES), whole, level / np.average(level, weights=taper))


def level_times(count: int) -> Array:
    """The middles of this many equal parts of the record, as fractions of its length."""
    return (np.arange(count) + 0.5) / count


def _steadied(spectrum: Spectrum, shortening: Array, level: Array) -> Spectrum:
    """The floor is also flattened meanwhile, or its loud parts would leak into its quiet ones."""
    from scipy import fft

    count, places = len(shortening), np.arange(len(shortening))
    sizes = np.log(np.linalg.norm(spectrum.values, axis=1) * np.abs(shortening) + 1e-150)
    sizes[: spectrum.low] = sizes[spectrum.low]
    starts = np.unique(np.geomspace(16, count + 15, 24)[:-1].astype(int) - 16)
    lengths = np.diff(starts, append=count)
    floor = np.interp(places, starts + lengths / 2, np.add.reduceat(sizes, starts) / lengths)
    gain = (shortening * np.exp(-floor))[:, None]
    series = spectrum.values * gain
    series[: spectrum.low] = 0
    series = fft.ifft(series, fft.next_fast_len(count + _TIMES // 2), axis=0)
    series /= np.sqrt(np.interp(level_times(len(series)), level_times(len(level)), level))[:, None]
    return replace(spectrum, values=fft.fft(series, axis=0, overwrite_x=True)[:count] / gain)
