"""The part of a spectrum on which one group of peaks is fitted: few directions, and few bins."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ident.arrays import Array
from ident.modes.groups.spectrum import Spectrum
from ident.modes.peaks import Peak, whitening

_LEAST_REACH, _FEWEST = 6, 48
"""A window reaches at least this many rates on each side of a peak, and this many coefficients."""
_DEPTH = 0.2
"""What has less than this part of a peak's own power is not worth cancelling. Where one force
drives all the modes, deeper cancelling would reach the peak itself, and bend its flanks."""
_LEAST_LOADING = 1e-3
"""With one direction there is no nearly silent one, and a weak neighbour is not to be drowned."""


class Plan(NamedTuple):
    """How much a window takes in.

    White noise of `loading` times the window's mean power is added to data and model alike. No
    smooth floor is exact, and a fit would otherwise serve most of all the nearly silent directions.
    """

    reach: float  # in rates on each side of a peak
    neighbours: int  # it ends at this neighbour on each side, if that comes sooner
    spare_directions: int  # beyond one a peak, to tell the nearest neighbours from the group
    loading: float


NARROW = Plan(14, 2, 2, 0.02)
"""For finding and weighing peaks, since a real floor is smooth only over a short way."""
WIDE = Plan(50, 4, 3, 0.004)
"""For the last fit, where it suits the record: far flanks tell the height of the floor."""


@dataclass(frozen=True, eq=False)
class Stretch:
    """The coefficients around a group, from number `first`, and the peaks that reach into them.

    It is all that a process needs to work on the group. It may add peaks within `territory`.
    """

    rows: Array
    first: int
    neighbours: tuple[Peak, ...]
    territory: tuple[float, float]
    blurring: tuple[Array, Array]
    usable: tuple[int, int]

    @staticmethod
    def around(group: Sequence[Peak], others: Sequence[Peak], spectrum: Spectrum) -> "Stretch":
        lowest, highest = group[0].centre, group[-1].centre
        below = [x.centre for x in others if x.centre < lowest]
        above = [x.centre for x in others if x.centre > highest]
        territory = (
            (below[-1] + lowest) / 2 if below else spectrum.low,
            (above[0] + highest) / 2 if above else spectrum.high,
        )
        usable = spectrum.low, spectrum.high
        wider = [Peak(x.centre, 4 * x.rate + _FEWEST / 4, x.shape) for x in group]
        first, end = extent(wider, (), usable, NARROW)
        blurring = spectrum.blurring(lowest)
        return Stretch(
            spectrum.values[first:end], first, tuple(others), territory, blurring, usable
        )


def extent(
    group: Sequence[Peak], others: Sequence[Peak], within: tuple[int, int], plan: Plan
) -> tuple[int, int]:
    """A window's first coefficient and its end."""
    lows, highs = [], []
    centres = np.sort([x.centre for x in others])
    for peak in group:
        centre = peak.centre
        reach = max(_FEWEST, min(plan.reach * peak.rate, centre / 2))
        least = max(_LEAST_REACH * peak.rate, _FEWEST / 2)
        below, above = centre - centres[centres < centre][::-1], centres[centres > centre] - centre
        left, right = (max(least, min([reach, *x[plan.neighbours - 1 :]])) for x in (below, above))
        lows.append(max(centre - left, centre / 3))
        highs.append(centre + right)
    return max(int(min(lows)), within[0]), min(int(max(highs)) + 1, within[1])


class Window:
    """A stretch reduced to the directions in which the group and its nearest neighbours show.

    The coefficients are levelled by a power of frequency, which moves no pole, and whitened by
    their mean covariance. The directions kept are the peaks' shapes after that: the beams that
    pass each peak and let through least of everything else.

    Attributes:
        peaks: The group, then the neighbours, with their shapes in the reduced directions.
        reduced: The coefficients in those directions.
        periodogram: The mean of y y^H over each bin, with the loading.
        floor: The power at the window's quieter end, where the directions are uncorrelated.
    """

    def __init__(self, stretch: Stretch, group: Sequence[Peak], plan: Plan = NARROW) -> None:
        self.stretch, self.size = stretch, len(group)
        held = stretch.first, stretch.first + len(stretch.rows)
        self.first, self.end = first, end = extent(group, stretch.neighbours, held, plan)
        self.places = np.arange(first, end)
        self._slope = _slope(stretch.rows[first - stretch.first : end - stretch.first], self.places)
        rows = self.rows
        peaks = [*group, *_reaching(stretch.neighbours, group, first, end)]
        shapes = np.array([x.shape * self.gain(x.centre) for x in peaks])
        weights = whitening(rows, shapes[: self.size] * np.sqrt(_DEPTH * 2 * np.pi / len(rows)))
        self.directions = weights.shape[1]
        kept = min(self.directions, self.size + plan.spare_directions)
        axes = np.linalg.qr((shapes[:kept] @ weights).conj().T, mode="complete")[0]
        kept = kept if kept == self.directions else min(kept, len(peaks))
        beams, self.other_beams = np.split(weights @ axes, [kept], axis=1)
        self.loading = (plan.loading if kept > 1 else _LEAST_LOADING) * np.eye(kept)
        self.floor, turn = _quieter_end(rows @ beams, self.loading)
        self.beams = beams @ turn
        self.reduced = rows @ self.beams
        self.peaks = [
            Peak(x.centre, x.rate, shape)
            for x, shape in zip(peaks, shapes @ self.beams, strict=True)
        ]
        self.starts = bin_starts(self.places, peaks, self.size)
        self.counts = np.diff(self.starts, append=len(rows))
        self.centres = first + self.starts + (self.counts - 1) / 2
        products = self.reduced[:, :, None] * self.reduced[:, None, :].conj()
        self.periodogram = np.add.reduceat(products, self.starts) / self.counts[:, None, None]
        self.periodogram += self.loading

    @property
    def rows(self) -> Array:
        """The levelled coefficients. They are not kept, as all windows' would fill the memory."""
        rows = self.stretch.rows[self.first - self.stretch.first : self.end - self.stretch.first]
        return rows * self.gain(self.places)[:, None]

    def gain(self, places: Array | float) -> Array:
        """What the coefficients at these places were multiplied by, to level them."""
        return np.power(2 * np.asarray(places) / (self.first + self.end), -self._slope / 2)

    @property
    def tilt(self) -> float:
        """The logarithm of how much levelling changes the power, from the middle to one end."""
        return float(-self._slope * np.log(self.end / self.first) / 2)

    def each_row(self, matrices: Array, vectors: Array) -> Array:
        """Each row of `vectors` multiplied by its bin's matrix."""
        return np.einsum("kij,kj->ki", np.repeat(matrices, self.counts, axis=0), vectors)


def _slope(rows: Array, places: Array) -> float:
    """The power of frequency that the floor follows, by the median slope between eight parts."""
    level = np.log(np.abs(rows[:, :: 1 + rows.shape[1] // 8]) + 1e-150).mean(axis=1)
    starts = np.linspace(0, len(rows), 9).astype(int)
    sums = np.add.reduceat(np.column_stack([np.log(places), 2 * level]), starts[:-1])
    means = sums / np.diff(starts)[:, None]
    changes = (means[:, None] - means)[np.tril_indices(8, -4)]
    return float(np.clip(np.median(changes[:, 1] / changes[:, 0]), -12, 12))


def _reaching(others: Sequence[Peak], group: Sequence[Peak], first: int, end: int) -> list[Peak]:
    """The neighbours in the window and the next on each side, with the most overlapping first."""
    span = end - first
    below = [x for x in others if first - span < x.centre < first]
    above = [x for x in others if end < x.centre < end + span]
    inside = [x for x in others if first <= x.centre <= end]
    return sorted(
        [*below[-1:], *inside, *above[:1]],
        key=lambda x: min(abs(x.centre - y.centre) / (x.rate + y.rate) for y in group),
    )


def _quieter_end(rows: Array, loading: Array) -> tuple[Array, Array]:
    """The principal powers and axes of the two ends' harmonic mean."""
    count = max(len(rows) // 5, 1)
    ends = [x.conj().T @ x / count + loading for x in (rows[:count], rows[-count:])]
    values, vectors = np.linalg.eigh(np.linalg.inv(ends).mean(axis=0))
    return 1 / values, vectors


def bin_starts(places: Array, peaks: Sequence[Peak], size: int) -> Array:
    """Bins that are narrow wherever the spectrum can change quickly, so that little is lost."""
    density = np.full(len(places), 16 / len(places))
    for j, peak in enumerate(peaks):
        distances = np.maximum(peak.rate, np.abs(places - peak.centre))
        density = np.maximum(density, (3.0 if j < size else 1.5) / distances)
    reached = np.cumsum(np.minimum(density, 1))
    return np.unique(np.ceil(reached - 1e-9), return_index=True)[1]
