"""Events: a trip or a blow, which jumps the modes' states and steps the channels' levels.

A burst of prediction errors marks one. The samples after it are taken in with their first state and
their levels free, so the response sharpens the estimate and is not mistaken for light damping.
"""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from ident.arrays import Array
from ident.modes.excitation.screen import screen
from ident.tracking.alarms import MISFIT, anomaly
from ident.tracking.candidates.follower import Follower
from ident.tracking.stream.blocks import FEWEST, Block, part

FEWEST_ROWS = 30
"""After an event, to tell whether the model explains them."""
SKIPS = (1, 4, 12, 32)
"""Rows that may have to be left out: a fault takes time to clear, and a band's filter rings."""
_CHANCE, _FITTED_CHANCE = 1e-10, 1e-2
"""Of a burst where nothing has happened, and of loud errors where the leader does explain them."""
_WIDTHS = (1, 2, 4, 8)
_BEFORE, _STRAYS = 40, 3
"""Rows whose errors a burst has to stand out from, and how many of their largest do not count."""
_APART = 12
"""Rows after an event, from which a burst is another event."""
_MOVED = 0.03
"""A change of frequency, as a fraction, that is too large to have come quietly."""
_AT_ODDS = 0.1
"""The weight that the past keeps where the samples after an event contradict it."""


def onset(errors: Array, first: int = 0, least_level: float = 1.0) -> int | None:
    """The row, from `first` on, where a burst begins in these standardised errors.

    A burst is a few rows with more power than chance allows, even at the level of the rows before.
    """
    power, counts = np.nansum(errors**2, axis=1), np.isfinite(errors).sum(axis=1)
    total, freedom = (np.append(0, np.cumsum(x)) for x in (power, counts))
    starts = np.arange(first, len(errors))
    earlier = np.maximum(starts - _BEFORE, 0)
    before = np.lib.stride_tricks.sliding_window_view(np.pad(power, (_BEFORE, 0)), _BEFORE)[starts]
    usual = np.sort(before, axis=1)[:, :-_STRAYS].sum(axis=1)
    level = usual / np.maximum(freedom[starts] - freedom[earlier], 1)
    found = []
    for width in _WIDTHS:
        ends = np.minimum(starts + width, len(errors))
        sizes, which = np.unique(freedom[ends] - freedom[starts], return_inverse=True)
        limit = (
            MISFIT
            * np.maximum(level, max(least_level, 1))
            * chdtri(np.maximum(sizes, 1), _CHANCE)[which]
        )
        for i in np.flatnonzero(total[ends] - total[starts] > limit)[:1]:
            burst = power[starts[i] : ends[i]]
            found.append(starts[i] + np.argmax(burst > burst.max() / 10))
    return int(min(found)) if found else None


def longest_hold(memory: float, step: float) -> float:
    """How many rows after an event are held before a new model is fitted to them."""
    return max(memory / 6 / step, max(SKIPS) + FEWEST)


def free_from(samples: Block, step: float, memory: float) -> float | None:
    """With no model: the time from which the modes ring freely, if there is an event or a growth.

    Events that never leave enough samples after them are, in the end, taken as part of the noise.
    """
    time, seen = samples[0], screen(*samples, step)
    resumed = max((x.resumed_s for x in seen.events), default=time[0] if seen.transient else None)
    if resumed is not None and np.sum(time >= resumed) < FEWEST and np.ptp(time) > memory / 2:
        return None
    return None if resumed is None else float(resumed)


def explained(
    leader: Follower, held: Block, memory: float, struck: bool
) -> tuple[Follower | None, float]:
    """The leader once it has taken in the samples since an event, and the time of the first used.

    If it cannot make their errors look like chance, with however many rows left out: None, and the
    time of the latest event among them. Unless the samples were `struck` by an event, a mode may
    not move far, since that would only hide a new one.
    """
    for skip in (x for x in SKIPS if x + FEWEST_ROWS <= len(held[0])):
        samples = part(held, slice(skip, None))
        after, at_odds = leader.after_event(samples, memory)
        assert after.taken
        errors = after.taken.errors
        if not np.isfinite(after.score):
            continue
        usual = np.nanmedian(errors**2) / chdtri(1, 0.5)
        if (again := onset(errors, least_level=usual)) is not None and again >= _APART:
            return explained(leader, part(samples, slice(again, None)), memory, struck=True)
        loud = np.nansum(errors**2) > MISFIT * chdtri(np.isfinite(errors).sum(), _FITTED_CHANCE)
        step = after.coordinates.step
        if loud or again is not None or anomaly((samples[0], errors), len(errors), step):
            continue
        if at_odds:
            moved = np.abs(after.frequencies() / leader.frequencies() - 1).max(initial=0)
            if moved > _MOVED and not struck:
                break
            leader = replace(leader)
            leader.forget(_AT_ODDS)
            after = leader.after_event(samples, memory)[0]
        return after, float(samples[0][0])
    return None, float(held[0][0])
