"""Peaks, and a quick scan for them at every width and in every mixture of the channels.

Frequencies and rates are counted in Fourier coefficients: a unit is one cycle a record.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ident.arrays import Array

_BLOCK, _MARGIN = 30, 5
"""Cells that are whitened together, and those on each side of a centre that it is compared with."""
_SHARPEST = 1000
"""Cells up to a peak. A sharper one still shows in wider cells, unless it is weak."""
_ENTRIES = 1 << 20
"""Numbers worked on at once."""
PLAIN = 7.0
"""Nats in the scan, which noise reaches about once in a record."""
MOST_DIRECTIONS = 64
ROWS_A_DIRECTION = 8
"""Coefficients that it takes to learn one direction of a covariance."""


@dataclass(frozen=True, eq=False)
class Peak:
    """Adds `2 rate / (rate^2 + (k - centre)^2) shape shape^H` to coefficient k's covariance.

    `support` is in nats: the log Bayes factor for the peak, once it has been weighed.
    """

    centre: float
    rate: float
    shape: Array = field(repr=False)
    support: float = 0.0

    @property
    def damping(self) -> float:
        return self.rate / float(np.hypot(self.rate, self.centre))

    def has_moved_from(self, other: "Peak", tolerance: float) -> bool:
        """Whether the poles differ by more than this part of the rate."""
        shift = abs(self.centre - other.centre) / max(other.rate, 0.5)
        return max(shift, abs(float(np.log(self.rate / other.rate)))) > tolerance


def scan(rows: Array, first: int, least: float, unsteadiness: float = 1.0) -> list[Peak]:
    """The places where some mixture of the columns is louder than on both sides, by `least` nats.

    `rows` starts at coefficient `first`. It is cut into cells of each width in turn, and a peak
    takes its rate from the narrowest cells in which it shows.
    """
    found: dict[Peak, Array] = {}  # each with its shape in the widest cells that resolve it
    width = 2
    while 2 * _MARGIN * width <= len(rows):
        count = min(len(rows), _SHARPEST * width - first) // width
        if count >= 2 * _MARGIN:
            cells = rows[: count * width].reshape(count, width, -1)
            gains, mixtures, excess = _contrasts(cells, unsteadiness)
            highest = (gains >= np.roll(gains, 1)) & (gains >= np.roll(gains, -1)) & (gains > least)
            for i in sorted(np.flatnonzero(highest), key=lambda i: -gains[i]):
                near = cells[i - 1 : i + 1].reshape(2 * width, -1)
                series = near @ mixtures[i]
                shape = series.conj() @ near / np.linalg.norm(series) * np.sqrt(excess[i] / 3)
                peak = Peak(first + i * width - 0.5, width, shape, gains[i])
                _admit(peak, mixtures[i], np.abs(series) ** 2, excess[i], found)
        width *= 2
    return sorted(found, key=lambda peak: peak.centre)


def _admit(
    peak: Peak, mixture: Array, powers: Array, excess: float, found: dict[Peak, Array]
) -> None:
    """A sharp peak shows in all wider cells too. A hump under it is another peak only if it is far
    stronger, or lifts most of the `powers` of the two cells well above the sharp peak's tails."""
    near = [x for x in found if abs(peak.centre - x.centre) <= 2 * peak.rate + x.rate]
    known = [abs(found[x] @ mixture) ** 2 for x in near]
    power = abs(peak.shape @ mixture) ** 2
    places = peak.centre + np.arange(-peak.rate, peak.rate)
    tails = [
        2 * size * x.rate / np.median(x.rate**2 + (places - x.centre) ** 2)
        for x, size in zip(near, known, strict=True)
    ]
    lift = np.median(powers) / np.log(2) - (1 - excess) * powers.mean()
    lifted = lift > 3 * (sum(tails) + np.median(powers) / np.sqrt(peak.rate))
    if all(8 * x.rate <= peak.rate for x in near) and (power > 4 * sum(known) or lifted):
        found[peak] = peak.shape
    elif (leader := near[np.argmax(known)]).rate * 8 > peak.rate and power > max(known):
        found[leader] = peak.shape


def whitening(rows: Array, faintest: Array | None = None) -> Array:
    """Weights that turn the columns into their leading principal components, at unit variance.

    Each column is first scaled by its own floor, so that a peak on one quiet channel counts as
    much as any. Leading axes are kept. Components with less power than the least row of `faintest`
    has are left small.
    """
    count, channels = rows.shape[-2:]
    kept = min(channels, MOST_DIRECTIONS, max(2, count // ROWS_A_DIRECTION))
    sample = np.abs(rows[..., :: 1 + count // 256, :]) + 1e-150
    floor = np.exp(np.log(sample).mean(axis=-2))[..., None, :]
    scaled = rows / floor
    if count < channels:
        values, vectors = np.linalg.eigh(scaled @ scaled.conj().mT)
        values = np.maximum(values, 1e-12 * values[..., -1:])[..., None, -kept:]
        vectors = scaled.conj().mT @ vectors[..., -kept:] / np.sqrt(values)
    else:
        values, vectors = np.linalg.eigh(scaled.conj().mT @ scaled)
        values = np.maximum(values, 1e-12 * values[..., -1:])[..., None, -kept:]
        vectors = vectors[..., -kept:]
    if faintest is not None:
        values = values + count * np.sum(np.abs(faintest / floor) ** 2, axis=1).min()
    return vectors * np.sqrt(count / values) / floor.mT


def _contrasts(cells: Array, unsteadiness: float) -> tuple[Array, Array, Array]:
    """For the start of each cell: the gain in nats, the mixture, and the peak's part of its power.

    The two cells that meet there are compared with the louder of the flanks, two to five cells off.
    """
    count, width, channels = cells.shape
    length = min(_BLOCK, count)
    stride = length - 2 * _MARGIN + 1
    starts = np.unique(np.arange(0, count - 2 * _MARGIN + 1, stride).clip(None, count - length))
    gains, excess = np.full(count, -np.inf), np.zeros(count)
    mixtures = np.zeros((count, channels), dtype=complex)
    size = length * max(width, min(channels, MOST_DIRECTIONS)) * channels
    for part in np.array_split(starts, min(len(starts), 1 + len(starts) * size // _ENTRIES)):
        rows = cells[part[:, None] + np.arange(length)].reshape(len(part), -1, channels)
        weights = whitening(rows)
        white = (rows @ weights).astype(np.complex64).reshape(len(part), length, width, -1)
        grams = white.conj().mT @ white
        middle = grams[:, _MARGIN - 1 : -_MARGIN] + grams[:, _MARGIN : 1 - _MARGIN]
        directions = _leading(middle)
        series = white.reshape(len(part), length * width, -1) @ directions.mT
        power = (series.real**2 + series.imag**2).reshape(len(part), length, width, -1).mean(axis=2)
        around = sliding_window_view(power, 2 * _MARGIN, axis=1).diagonal(axis1=1, axis2=2)
        centre = around[:, _MARGIN - 1 : _MARGIN + 1].mean(axis=1) + 1e-30
        flank = np.maximum(around[:, :3].mean(axis=1), around[:, -3:].mean(axis=1)) + 1e-30
        ratio = np.maximum(centre / flank, 1).astype(float)
        gain = width * (5 * np.log(0.4 * ratio + 0.6) - 2 * np.log(ratio)) / unsteadiness
        places = part[:, None] + _MARGIN + np.arange(stride)
        # The best of many directions gains this much by chance.
        gains[places] = gain - min(white.shape[-1] - 1, 4 * width)
        excess[places], mixtures[places] = 1 - 1 / ratio, directions @ weights.mT
    return gains, mixtures, excess


def _leading(grams: Array) -> Array:
    """Nearly the leading eigenvector of each matrix, by a few steps of the power method."""
    largest = np.argmax(grams.diagonal(axis1=-2, axis2=-1).real, axis=-1)
    vectors = np.take_along_axis(grams, largest[..., None, None], axis=-1)
    for _ in range(5 if grams.shape[-1] > 1 else 0):
        vectors = grams @ (vectors / (np.linalg.norm(vectors, axis=-2, keepdims=True) + 1e-30))
    return (vectors / (np.linalg.norm(vectors, axis=-2, keepdims=True) + 1e-30))[..., 0]
