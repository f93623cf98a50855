"""Long, evenly sampled stretches with their middles cut out, so that their length costs nothing.

At fixed gain the innovations are a linear filter of the samples, with a memory of L steps. Keeping
only a stretch's first and last L rows therefore changes neither its start-up nor its last state.
It changes the innovations' weighted sum of squares by a linear function of the change in the lagged
products R_j = sum y_(t+j) y_t' for j < L, and all the stretches with one gain share that function.

With a = (R_0 / 2, R_1, ...) and a unit impulse d, the function is half the sum over columns of
|filter(a + d)|^2 - |filter(a - d)|^2, taken over L steps. The constant 1 is one more channel,
which carries the mean.
"""

from dataclasses import dataclass, field

import numpy as np

from ident.arrays import Array


@dataclass(eq=False)
class Stretch:
    """Rows `first` to `end` of a record, all with the same channels present.

    `rows` holds them as `kalman.settled_filter` reads them.
    """

    first: int
    end: int
    present: Array
    rows: Array
    _products: dict[int, Array] = field(default_factory=dict)

    def ends(self, memory: int) -> Array:
        return np.concatenate([self.rows[:memory], self.rows[-memory:]])

    def products_cut(self, memory: int) -> Array:
        """How much the lagged products fall when only the ends are kept."""
        lags = max(64, 1 << (memory - 1).bit_length())  # one pass serves many memories
        if lags not in self._products:
            self._products[lags] = _lagged_products(self.rows[:, :-2], lags)
        return self._products[lags][:memory] - _lagged_products(self.ends(memory)[:, :-2], memory)


@dataclass(frozen=True)
class Cut:
    """The stretches that lose their middles, and how many rows they lose in all.

    `rows` are the ends of the earliest, then a stand-in that adds the squared innovations of all
    the middles, then its last rows again, weighted by zero, to restore the state.
    """

    memory: int
    stretches: set[Stretch]
    removed: int
    rows: Array


class Pool:
    """The stretches of a record that have the same channels present."""

    def __init__(self) -> None:
        self.stretches: list[Stretch] = []
        self._cuts: dict[tuple[int, int], Cut | None] = {}

    def longest_memory(self) -> float:
        """Beyond this, a cut cannot pay."""
        lengths = [len(stretch.rows) for stretch in self.stretches]
        return min(max(lengths) / 2, sum(lengths) / (2 + self._cost))

    def cut(self, at: Stretch, least_memory: int) -> Cut | None:
        """For `at` and the stretches after it. None unless that leaves fewer rows to run."""
        key = (at.first, _rounded_up(least_memory))
        if key not in self._cuts:
            self._cuts[key] = self._cut(at, key[1])
        return self._cuts[key]

    @property
    def _cost(self) -> float:
        """The stand-in's rows for each step of memory, and a quarter more."""
        return 1.25 * (2 * len(self.stretches[0].present) + 3)

    def _cut(self, at: Stretch, memory: int) -> Cut | None:
        long = [x for x in self.stretches if x.first >= at.first and len(x.rows) > 2 * memory]
        removed = sum(len(x.rows) - 2 * memory for x in long)
        if at not in long or removed < self._cost * memory:
            return None
        products = np.sum([x.products_cut(memory) for x in long], axis=0)
        ending = _restarted(at.rows[-memory:, :-2], 0.0)
        rows = np.vstack([at.ends(memory), stand_in(products), ending])
        return Cut(memory, set(long), removed, rows)


def stand_in(products: Array) -> Array:
    """Rows whose deviance is the linear function of these lagged products."""
    halved = np.concatenate([products[:1] / 2, products[1:]])
    pieces = []
    for column in range(halved.shape[2]):
        size = np.sqrt(np.abs(halved[:, :, column]).max()) or 1.0
        for sign in (1.0, -1.0):
            series = halved[:, :, column] / size
            series[0, column] += sign * size
            pieces.append(_restarted(series, sign / 2))
    return np.concatenate(pieces)


def _restarted(samples: Array, weight: float) -> Array:
    rows = np.column_stack([samples, np.full(len(samples), weight), np.ones(len(samples))])
    rows[0, -1] = 0.0
    return rows


def _rounded_up(count: int) -> int:
    """The next of 4, 5, 6, 7, 8, 10, 12, 14, 16, 20, ...: few cuts serve all parameters."""
    unit = 1 << max(0, count.bit_length() - 3)
    return -(-count // unit) * unit


def _lagged_products(samples: Array, lags: int) -> Array:
    """R_j for j < lags, from transforms of blocks of `lags` samples."""
    width = samples.shape[1]
    shift = (-1.0) ** np.arange(lags + 1)[:, None, None]
    cross = np.zeros((lags + 1, width, width), dtype=complex)
    stride = lags * max(1, (1 << 19) // (lags * width))
    for first in range(0, len(samples), stride):
        piece = samples[first : first + stride + lags]
        blocks = min(stride, len(piece) + lags - 1) // lags
        padded = np.zeros(((blocks + 1) * lags, width))
        padded[: len(piece)] = piece
        spectra = np.fft.rfft(padded.reshape(-1, lags, width), 2 * lags, axis=1).transpose(1, 0, 2)
        later = spectra[:, :-1] + shift * spectra[:, 1:]
        cross += later.transpose(0, 2, 1) @ spectra[:, :-1].conj()
    return np.fft.irfft(cross, axis=0)[:lags]
