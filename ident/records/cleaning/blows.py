"""Telling a blow from a false reading.

Within one channel, a hammer's pulse looks just like a spike. What differs is what follows: a false
reading changes nothing, while a blow sets something ringing.
"""

import re
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ident.arrays import Array
from ident.records.vocabulary import words

_SIDE = 25
_LAGS = 12
_CONTEXT = 300
_MOST_PULSES = 5
_MOST_WITNESSES = 8


def starts_an_event(values: Array, rows: Array, moderate: bool) -> bool:
    """Whether some channel rings after these rows or, if the leap is `moderate`, changes level."""
    before = values[max(0, rows[0] - _SIDE - 1) : max(0, rows[0] - 1)]
    after = values[rows[-1] + 2 : rows[-1] + _SIDE + 2]
    if len(after) < 10:
        return False
    if len(before) < 10:  # a triggered record is at its quietest at the end
        before, moderate = values[-_SIDE:], False
    complete = ~np.isnan(before).any(axis=0) & ~np.isnan(after).any(axis=0)
    before, after = before[:, complete], after[:, complete]
    quiet, later = (np.abs(np.diff(side, axis=0)) for side in (before, after))
    calm, busy = quiet.max(axis=0), np.median(later, axis=0)
    rings = np.maximum(busy, np.median(later[:7], axis=0)) > 3 * calm
    leap = np.abs(np.median(after[:5], axis=0) - np.median(before[-5:], axis=0))
    shifts = (leap > 20 * np.maximum(calm, busy)) & (calm > 0)
    return bool((rings | (shifts & moderate)).any())


def is_hammer(values: Array, channel: int, label: str, pulses: Sequence[Array]) -> bool:
    """Whether the `pulses` (each its rows) of a channel are what drives the others.

    They must hold most of the channel's variance. Then either its label says so, or most of the
    largest pulses change the course of another channel, which may be ringing already.
    """
    column = values[:, channel]
    power = np.nan_to_num(column - np.nanmedian(column)) ** 2
    sizes = np.array([power[rows].sum() for rows in pulses])
    if sizes.sum() < 0.5 * power.sum():
        return False
    if any(re.fullmatch(r"\w*hammer\w*|impact|impulse|blow", word) for word in words(label)):
        return True
    struck = np.zeros(len(values), bool)
    struck[np.concatenate(pulses)] = True
    others = [i for i in range(values.shape[1]) if i != channel]
    others = others[:: len(others) // _MOST_WITNESSES + 1]
    votes = [
        any(_changes_course(values[:, i], pulses[k], struck) for i in others)
        for k in np.argsort(-sizes)[:_MOST_PULSES]
    ]
    return 2 * sum(votes) > len(votes)


def _changes_course(x: Array, rows: Array, struck: Array) -> bool:
    """Whether `x` after these rows is far from its linear forecast made before them.

    The forecast skips the rows themselves, so a false reading shared by all channels is no change.
    It is fitted to the stretches nearby in which nothing is `struck`.
    """
    length = 2 * _LAGS + rows[-1] - rows[0] + 3
    first = rows[0] - 1 - _LAGS
    if first < 0:  # nothing to forecast from, but a triggered record then dies away
        quarter = len(x) // 4
        swings = [
            np.ma.median(np.abs(y - np.ma.median(y)))
            for y in map(np.ma.masked_invalid, (x[:quarter], x[-quarter:]))
        ]
        return bool(swings[0] > 1.5 * swings[1])
    if first + length > len(x):
        return False
    nearby = slice(max(0, first - _CONTEXT), first + length + _CONTEXT)
    stretches = sliding_window_view(np.where(struck[nearby], np.nan, x[nearby]), length)
    stretches = stretches[~np.isnan(stretches).any(axis=1)]
    if len(stretches) < 6 * _LAGS:
        return False
    stretches = np.vstack([x[first : first + length], stretches]) - stretches.mean()
    past, future = stretches[:, :_LAGS], stretches[:, -_LAGS:]
    past = np.column_stack([past, np.ones(len(past))])
    forecast = past @ np.linalg.lstsq(past[1:], future[1:])[0]
    errors = np.median(np.abs(future - forecast), axis=1)
    return bool(errors[0] > 4 * np.quantile(errors[1:], 0.9) + 1e-6 * future.std())
