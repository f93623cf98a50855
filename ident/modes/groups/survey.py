"""A quick look at a record: the frequencies worth using, its tones and its plainest peaks."""

from dataclasses import dataclass, replace

import numpy as np

from ident.arrays import Array
from ident.modes.groups.gaps import without_events
from ident.modes.groups.spectrum import Spectrum
from ident.modes.groups.tones import Tone, without_tones
from ident.modes.likelihood.driven import Event
from ident.modes.likelihood.observations import checked_band
from ident.modes.peaks import PLAIN, Peak, scan
from ident.records import Record

_CLIFF_DB, _CLIFF_RATIO = 25.0, 1.35
"""A lasting fall of this much within this ratio of frequencies is a recorder's filter."""


@dataclass(frozen=True, eq=False)
class Survey:
    """`spectrum` is without the `tones`. `cliff` says that it ends where a filter cuts it off.

    The rows of the `blanked` events were taken out first.
    """

    spectrum: Spectrum
    tones: list[Tone]
    peaks: list[Peak]
    unsteadiness: float
    cliff: bool
    blanked: tuple[Event, ...] = ()

    @property
    def poles(self) -> Array:
        """Of the peaks, in 1/s."""
        poles = np.array([complex(-x.rate, x.centre) for x in self.peaks], dtype=complex)
        return 2 * np.pi * poles / self.spectrum.duration

    @staticmethod
    def of(
        record: Record,
        band: tuple[float, float] | None,
        seek_tones: bool = True,
        blanked: tuple[Event, ...] = (),
    ) -> "Survey":
        spectrum, cliff = Spectrum.of(without_events(record, blanked)), None
        if band:
            low, high = (int(x * spectrum.duration) for x in checked_band(band, spectrum.step))
            spectrum = replace(
                spectrum, low=max(low, spectrum.low), high=min(high + 1, spectrum.high)
            )
        elif cliff := _cliff(spectrum):
            spectrum = replace(spectrum, high=cliff)
        if spectrum.high - spectrum.low < 32:
            return Survey(spectrum, [], [], 1.0, False)
        spectrum, tones = without_tones(spectrum) if seek_tones else (spectrum, [])
        rows = spectrum.values[spectrum.low : spectrum.high]
        unsteadiness = _unsteadiness(rows)
        peaks = scan(rows, spectrum.low, PLAIN, min(unsteadiness, 2.0))
        return Survey(spectrum, tones, peaks, unsteadiness, bool(cliff), blanked)


def _cliff(spectrum: Spectrum) -> int | None:
    """The coefficient at which a steep filter has begun to cut, if there is one.

    Beyond it lie the filter's ripples and what it has folded back, which look like peaks. A gentle
    roll-off needs no such care: each window's floor follows it.
    """
    if spectrum.high < 256:
        return None
    some = spectrum.values[:, :: 1 + spectrum.channels // 8]
    level = 20 * np.log10(np.abs(some) + 1e-150).mean(axis=1)
    starts = np.unique(np.geomspace(64, spectrum.high - 16, 160).astype(int) // 16 * 16)
    levels = np.add.reduceat(level, starts) / np.diff(starts, append=len(level))
    beyond = np.maximum.accumulate(levels[::-1])[::-1]
    after = np.searchsorted(starts, _CLIFF_RATIO * starts)
    before = np.searchsorted(starts, starts / _CLIFF_RATIO)
    for i in np.flatnonzero((after < len(starts)) & (starts > _CLIFF_RATIO * starts[0])):
        plateau = levels[before[i] : i + 1].min()
        if plateau - beyond[after[i]] > _CLIFF_DB:
            return int(starts[np.argmax(beyond < plateau - 6)])
    return None


def _unsteadiness(rows: Array) -> float:
    """The mean product of the whitened record's power in successive stretches: 1 if steady."""
    rows = rows[:, :: 1 + rows.shape[1] // 4]
    starts = np.arange(0, len(rows) - 15, 16)
    sizes = np.diff(starts, append=len(rows))
    levels = np.add.reduceat(np.abs(rows) ** 2, starts) / sizes[:, None] + 1e-300
    white = rows / np.repeat(np.sqrt(levels), sizes, axis=0)
    power = np.mean(np.abs(np.fft.ifft(white, axis=0)) ** 2, axis=1)
    parts = min(100, len(power) // 8)
    power = power[: len(power) // parts * parts].reshape(parts, -1).mean(axis=1)
    return max(1.0, float(np.mean(power[1:] * power[:-1]) / np.mean(power) ** 2) / 1.1)
