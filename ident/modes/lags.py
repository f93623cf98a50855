"""A short stand-in for a long, evenly sampled stretch, so that its length costs nothing.

At fixed gain the innovations are a linear filter of the samples, with a memory of L steps. Over
the zero-padded stretch, their weighted sum of squares depends only on the lagged products
R_j = sum y_(t+j) y_t' for j < L. With a = (R_0 / 2, R_1, ...) and a unit impulse d, it equals
half the sum over columns of |filter(a + d)|^2 - |filter(a - d)|^2, taken over L steps.
The constant 1 is one more channel, which carries the mean. Further rows take off the ringing
after the end, and swap the start from zero for the true start.
"""

import numpy as np

from ident.arrays import Array


def length(channels: int, memory: int) -> int:
    return (2 * channels + 7) * memory


def stand_in(rows: Array, memory: int) -> Array:
    """Rows for `settled_filter` that give the same deviance and last state as `rows`.

    The first `memory` rows are unchanged, so a filter may join anywhere among them.
    """
    samples = rows[:, :-2]
    products = _lagged_products(samples, memory)
    products[0] /= 2
    pieces = [rows[:memory], _restarted(samples[:memory], -1.0)]
    for column in range(samples.shape[1]):
        size = np.sqrt(np.abs(products[:, :, column]).max()) or 1.0
        for sign in (1.0, -1.0):
            series = products[:, :, column] / size
            series[0, column] += sign * size
            pieces.append(_restarted(series, sign / 2))
    ending = _restarted(samples[-memory:], 0.0)
    ringing = np.zeros_like(ending)
    ringing[:, -2:] = -1.0, 1.0
    return np.concatenate([*pieces, ending, ringing, ending])


def _restarted(samples: Array, weight: float) -> Array:
    rows = np.column_stack([samples, np.full(len(samples), weight), np.ones(len(samples))])
    rows[0, -1] = 0.0
    return rows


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
