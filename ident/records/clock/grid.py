"""Telling even sampling, even with gaps and rounded stamps, from true jitter."""

import numpy as np

from ident.arrays import Array


def newest_first(time: Array) -> bool:
    """Whether `time` falls at more steps than it rises, by over half its length."""
    return bool(np.sign(np.diff(time)).sum() < -len(time) / 2)


def even_grid(time: Array) -> tuple[Array, float | None]:
    """Increasing `time` moved exactly onto its grid, and the step; or `time` itself and None.

    Rounding leaves a mark that jitter lacks: the intervals take very few distinct values, and
    no stamp is further from the grid than those values are from each other.
    """
    if len(time) < 2:
        return time, None
    elapsed = time - time[0]
    intervals = np.diff(time)
    noise = 4 * float(np.spacing(np.abs(time[[0, -1]]).max()))
    single_precision = _single_precision_noise(time, float(intervals.min()))
    shortest = float(intervals.min())
    for widest in (2.05, 1.55):
        single = intervals[intervals <= widest * shortest]
        if len(single) < 0.1 * len(intervals):
            continue
        step = float(single.mean())
        allowed = max(_allowed_spread(single, step, noise), single_precision)
        counts = np.rint(intervals / step)
        if widest > 2 and (len(single) < max(len(intervals), 50) or step < 1.6 * shortest):
            continue  # intervals of one and two units are rounding only in a long, gapless run
        index = np.concatenate([[0.0], np.cumsum(counts)])
        centred = index - index.mean()
        fitted = float((centred * elapsed).sum() / (centred * centred).sum())
        for step in _simplest_first(fitted):
            residual = elapsed - index * step
            if np.ptp(residual) <= allowed:
                on_grid = np.abs(residual).max() <= noise
                return (time if on_grid else time[0] + index * step), step
    if np.ptp(intervals) < single_precision and time[0] == 0:  # summed in 32 bits, so it drifts
        step = next(s for s in _simplest_first(time[1]) if abs(s - time[1]) <= 1.2e-7 * s)
        return np.arange(len(time)) * step, float(step)
    return time, None


def _single_precision_noise(time: Array, shortest: float) -> float:
    """How far from their grid times may lie if they were stored in 32 bits; else 0."""
    if np.abs(time[[0, -1]]).max() > 1e30 or (time[-99:] != time[-99:].astype(np.float32)).any():
        return 0.0
    noise = 3 * float(np.spacing(np.abs(time[[0, -1]]).max().astype(np.float32)))
    return noise if noise < 0.5 * shortest and (time != np.rint(time)).any() else 0.0


def _allowed_spread(single: Array, step: float, noise: float) -> float:
    """How far apart the residuals from the grid may lie if rounding alone explains them."""
    exact = max(2 * noise, 1e-6 * step)
    if len(single) < 8:
        return exact
    levels = 1 + np.count_nonzero(np.diff(np.unique(single)) > exact)
    spread = float(np.ptp(single))
    if levels == 2 and _is_last_digit(spread):
        return exact + max(1.02 * spread, min(2 * spread, 0.06 * step))
    if levels <= min(16, len(single) // 4):  # a fixed count of digits: coarser as time grows
        return exact + min(1.5 * spread, 0.06 * step)
    return exact


def _is_last_digit(spread: float) -> bool:
    """Whether `spread` is one decimal digit of seconds, minutes, hours or days."""
    powers = np.log10(spread / np.array([1, 60, 3600, 86400]))
    return bool((np.abs(powers - np.rint(powers)) < 0.005).any())


def _simplest_first(step: float) -> list[float]:
    """Steps near `step` whose length or rate has few digits, then `step` itself."""
    near = []
    for digits in (1, 2, 3, 4, 5, 6, 9):
        near += [float(f"{step:.{digits}g}"), 1 / float(f"{1 / step:.{digits}g}")]
    return [*dict.fromkeys(s for s in near if abs(s - step) < 5e-3 * step), step]
