"""Recognising instrument faults in one channel's valid samples.

Each test compares the channel only with itself, and leaves alone whatever a real system or a
noise-free input could also have done.
"""

import numpy as np

from ident.arrays import Array

_CODES = (-999.0, -999.25, -999.9, -999.99, -9999.0, -99999.0, -32768.0, 9999.0, 99999.0, 999999.0)
_NEARBY = 25


def dropouts(x: Array, is_frequency: bool) -> Array:
    """Samples of one exact value, far from all the others: 0 Hz, or a code such as -9999."""
    found = np.abs(x) >= 1e30 if np.median(np.abs(x)) < 1e20 else np.zeros(len(x), bool)
    for code in {x.min(), x.max()}:
        hit = x == code
        rest = x[~hit & ~found]
        if len(rest) < 5:
            continue
        distance, span = np.abs(rest - code).min(), np.ptp(rest)
        level = float(np.median(rest))
        mains = min(abs(level - 50), abs(level - 60)) < 0.5
        if code in _CODES:
            found |= hit & (distance > 2 * span > 0)
        elif code == 0 and mains and span > 0 and (is_frequency or span < 1):
            found |= hit & (distance > 0.5 * level)
        elif distance > 50 * span and 1 < hit.sum() < 0.2 * len(x) and is_live(rest):
            lasting = np.logical_and.accumulate(hit) | np.logical_and.accumulate(hit[::-1])[::-1]
            found |= hit & ~lasting  # a level held from the start or to the end is a real step
    return found


def is_code(value: float) -> bool:
    """Whether instruments write this value where they have none."""
    return value == 0 or value in _CODES or abs(value) >= 1e30


def is_live(x: Array) -> bool:
    """Whether values keep changing as a measurement does, unlike a set-point."""
    return bool(np.mean(np.diff(x) != 0) > 0.05 and len(np.unique(x[:20_000])) > 3)


def spikes(x: Array, time: Array) -> list[tuple[slice, float]]:
    """Up to three samples that leap far beyond anything nearby, and come straight back.

    Each comes with its height over the largest ordinary step nearby.
    """
    steps = np.diff(x)
    size = np.abs(steps)
    if len(x) < 20 or not is_live(x):
        return []
    scale = max(np.quantile(size, 0.9) / 1.645, np.median(size[size > 0]))
    leaps = np.flatnonzero(size > 7 * scale)
    if not len(leaps):
        return []
    interval = np.median(np.diff(time))
    calm = size.copy()
    candidates = []
    for group in np.split(leaps, np.flatnonzero(np.diff(leaps) > 3) + 1):
        before, after = group[0], group[-1] + 1
        if not 2 <= after - before <= 4 or time[after] - time[before] > 8 * interval:
            continue
        away = x[before + 1 : after] - (x[before] + x[after]) / 2
        height = np.abs(away).max()
        if abs(x[after] - x[before]) < 0.3 * height:
            candidates.append((before, after, height))
            calm[before:after] = 0
    found = []
    for before, after, height in candidates:
        nearby = calm[max(0, before - _NEARBY) : after + _NEARBY]
        prominence = float(height / max(nearby.max(), scale))
        if prominence > 3:
            found.append((slice(before + 1, after), prominence))
    return found


def frozen(x: Array) -> list[slice]:
    """Repeats of one reading, far too many for the noise around them.

    A channel resting at its highest or lowest value is saturated, and one at zero is off. A flat
    start is frozen only if steady noise follows, and not an event or a simulator's response.
    """
    edges = np.flatnonzero(np.concatenate([[True], np.diff(x) != 0, [True]]))
    long = np.flatnonzero(np.diff(edges) >= 10)
    if not len(long) or len(edges) < 0.2 * len(x) or len(long) > 0.02 * len(edges) + 2:
        return []
    resting = (x.min(), x.max(), 0.0)
    found = []
    for first, stop in zip(edges[long], edges[long + 1], strict=True):
        sides = [s for s in (x[max(0, first - 60) : first], x[stop : stop + 60]) if len(s) >= 15]
        if x[first] in resting or not sides:
            continue
        if first < 15 and not _is_steady_noise(x[stop:]):
            continue
        repeats = max(0.02, *(np.mean(np.diff(side) == 0) for side in sides))
        if repeats < 0.7 and (stop - first) * -np.log(repeats) > 35 and all(map(_is_noisy, sides)):
            found.append(slice(first + 1, stop))
    return found


def _is_noisy(x: Array, lags: int = 2) -> bool:
    """Whether `x` turns back and forth, and not as a ramp or `lags` / 2 pure sinusoids do."""
    steps = np.diff(x)
    turns = np.count_nonzero(np.diff(np.sign(steps[steps != 0])))
    if turns < 3:
        return False
    rows = np.lib.stride_tricks.sliding_window_view(steps, lags + 1)
    past, present = rows[:, :-1], rows[:, -1]
    residual = present - past @ np.linalg.lstsq(past, present)[0]
    return bool(np.median(np.abs(residual)) > 0.01 * steps.std())


def _is_steady_noise(x: Array) -> bool:
    """Whether `x` begins with noise that is about as strong as at its end."""
    early, late = np.diff(x[:200]), np.diff(x[-200:])
    return bool(
        len(x) >= 60
        and _is_noisy(x[:200], 16)
        and abs(early.std() - late.std()) < 0.4 * (early.std() + late.std())
    )
