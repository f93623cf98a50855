"""Unwrapping angles. A wrap that is missed leaves a step, which looks like a slow mode."""

import re
from collections.abc import Mapping

import numpy as np

from ident.arrays import Array
from ident.records.cleaning.faults import is_live
from ident.records.vocabulary import full_turn, words

_ANGLE_WORD = re.compile(r"\w?ang(les?)?|phase|phi|theta|deg|rad|[vi]p?a")


def family(name: str, unit: str) -> tuple[str, ...]:
    """What like channels share: a unit of angle, or else their unit and their name's kind."""
    if full_turn(unit):
        return (unit.lower(),)
    return (
        (unit, "angle")
        if any(map(_ANGLE_WORD.fullmatch, words(name)))
        else (unit, *words(name)[-1:])
    )


def wrap_periods(
    time: Array, values: Array, labels: Mapping[int, tuple[str, str]]
) -> dict[int, float]:
    """The period of each channel that is a wrapping angle. `labels` are names and units.

    A channel that seldom wraps says little by itself, so it is also judged by its `family`.
    """
    families = {i: family(*label) for i, label in labels.items()}
    periods = {}
    for i, (name, unit) in labels.items():
        turn = full_turn(unit)
        named = bool(turn) or any(map(_ANGLE_WORD.fullmatch, words(name)))
        for period in [turn] if turn else [360.0, 2 * np.pi] * (named or not unit):
            if _wraps(time, values[:, i], period, named):
                periods[i] = period
    known = {families[i]: period for i, period in periods.items()}
    for i, kind in families.items():
        shared = None if i in periods else known.get(kind)
        if shared and _wraps(time, values[:, i], shared, named=True, expected=True):
            periods[i] = shared
    return periods


def _wraps(time: Array, column: Array, period: float, named: bool, expected: bool = False) -> bool:
    """Whether a channel's jumps are seamless turns. An `expected` one may wrap only in gaps."""
    rows = np.flatnonzero(~np.isnan(column))
    x = column[rows]
    least = 0 if expected else 0.75 if named else 0.9
    if len(x) < 8 or not least * period < np.ptp(x) <= 1.001 * period or not is_live(x):
        return False
    intervals = np.diff(time[rows])
    steps = np.abs(np.diff(x))
    wrapped = np.minimum(steps, np.abs(period - steps))
    wraps = (steps > period / 2) & (intervals < 2.5 * np.median(intervals))
    if wraps.all() or np.quantile(wrapped, 0.9) >= period / (4 if named else 8):
        return False
    seamless = wrapped[wraps] <= 3 * np.quantile(steps[~wraps], 0.95)
    if expected and np.count_nonzero(wraps & ~np.roll(wraps, 1) & ~np.roll(wraps, -1)) <= 3:
        return True
    if not seamless.any() or seamless.mean() < (0.25 if named else 0.5):
        return False
    # A noisy square wave neither goes round nor, unless it is clipped, just fills a turn.
    fills = (
        -1e-6 * period < period - np.ptp(x) < np.median(wrapped) and np.mean(x == x.max()) < 0.01
    )
    return bool(named or fills or np.histogram(x, 8)[0].all())


def turns(time: Array, x: Array, period: float) -> Array:
    """The whole turns to add at each step of an angle, so that it follows on from the last value.

    Across a gap, the angle is taken to have kept the pace that it has on both sides.
    """
    steps, intervals = np.diff(x), np.diff(time)
    usual = np.median(intervals)
    gaps = intervals > 2.5 * usual
    whole = -np.rint(steps / period)
    moves = steps + period * whole
    large = np.abs(moves) > period / 4
    for k in np.flatnonzero(large[:-1] & large[1:] & ~gaps[:-1] & ~gaps[1:]):
        slip = np.rint((moves[k] + moves[k + 1]) / period)  # a spike of half a turn comes back
        whole[k + 1] -= slip
        moves[k + 1] -= slip * period
    turned, elapsed = (np.r_[0, np.cumsum(np.where(gaps, 0, y))] for y in (moves, intervals))
    at = np.flatnonzero(gaps)
    reach = np.clip(intervals[at] / usual, 25, len(x)).astype(int)
    first, last = np.maximum(at - reach, 0), np.minimum(at + reach + 1, len(x) - 1)
    pace = (turned[last] - turned[first]) / np.maximum(elapsed[last] - elapsed[first], usual)
    whole[at] = np.rint((pace * intervals[at] - steps[at]) / period)
    return whole
