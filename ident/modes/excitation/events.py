"""Checking events against a fitted model: which to keep, which are missing, and the first row's."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ident.errors import InputError
from ident.modes.excitation.screen import MOST_EVENTS, bursts, local_energy
from ident.modes.likelihood.driven import FEWEST_ROWS, DrivenObservations, Event
from ident.modes.likelihood.observations import Observations
from ident.modes.model.modal_form import ModalForm, mode_variances
from ident.modes.search.fit import Fit
from ident.modes.search.quantities import quantiles

_SUPPORT = 3.0
"""Nats that an event must gain."""
_BEYOND_CHANCE = 25.0
"""A first state's square over what random forcing builds up: five standard deviations."""


def given(times: Sequence[float], seen: Observations) -> list[Event]:
    """The user's times as events. A row at that very time is left out, as it may hold either."""
    time, slack = seen.time, 1e-3 * seen.step
    if outside := [t for t in times if not time[0] - seen.step <= t < time[-1]]:
        raise InputError(
            f"the event at {outside[0]:g} s lies outside the record, {time[0]:g} to {time[-1]:g} s"
        )
    after = np.searchsorted(time, np.add(times, slack))
    return [
        Event(time[0], time[0]) if row <= 1 else Event(t, time[min(row, len(time) - 1)])
        for t, row in zip(times, after, strict=True)
    ]


def near(event: Event, others: Iterable[Event], seen: Observations) -> bool:
    reach = FEWEST_ROWS * seen.step
    return any(
        x.time_s - reach <= event.resumed_s and event.time_s <= x.resumed_s + reach for x in others
    )


def merged(events: Iterable[Event], seen: Observations) -> tuple[Event, ...]:
    """In order, with those that leave too few rows between them made one."""
    kept: list[Event] = []
    for event in sorted(events):
        if near(event, kept[-1:], seen):
            kept[-1] = Event(kept[-1].time_s, max(kept[-1].resumed_s, event.resumed_s))
        else:
            kept.append(event)
    return tuple(kept)


def revised(
    found: Fit, seen: DrivenObservations, whole: Observations, known: list[Event]
) -> list[Event]:
    """The events that the evidence supports, and new ones at the bursts in the fit's residuals."""
    model = found.model
    time, errors = seen.solve(model).errors()
    time, step = seen.middle + time, np.median(np.diff(time))
    added = [
        Event(time[max(first - 1, 0)], time[min(last + 1, len(time) - 1)])
        for first, last in bursts(local_energy(errors), seen.channels, FEWEST_ROWS)
    ]
    # Within a band, or across a stretch's ends, a burst's ripples reach rows that are not its own.
    ends = [
        Event(t - 4 * step, t + 4 * step)
        for rows in seen.rows
        for t in seen.time[[rows.start, rows.stop - 1]]
    ]
    # The loudest cycles after an event are the least linear, and that is no new event.
    ends += [Event(x.time_s, x.resumed_s + 2 * (x.resumed_s - x.time_s)) for x in seen.events]
    added = [x for x in added if not near(x, ends, seen)]
    if len(seen.events) + len(added) <= MOST_EVENTS and added:
        seen = DrivenObservations(whole, merged([*seen.events, *added], seen), seen.inputs)
    return supported(model, seen, whole, known)


def supported(
    model: ModalForm, seen: DrivenObservations, whole: Observations, known: list[Event]
) -> list[Event]:
    """The events without which the record is less probable, each weighed with all its rows in."""

    def evidence(events: list[Event]) -> float:
        cut = DrivenObservations(whole, merged(events, whole), seen.inputs)
        return (cut if seen.level is None else cut.with_level(seen.level, 0)).log_likelihood(model)

    kept = list(seen.events)
    for event in seen.events:
        row = int(np.searchsorted(whole.time, event.time_s + 1e-3 * whole.step))
        fitted = (
            sum(rows.start < row for rows in seen.rows),
            sum(rows.stop > row for rows in seen.rows),
        )
        if near(event, known, whole) or not fitted[0]:  # nothing is fitted before it
            continue
        others = [x for x in kept if x is not event]
        cut = Event(event.time_s, whole.time[min(row, len(whole.time) - 1)])
        if not fitted[1] or evidence([*others, cut]) < evidence(others) + _SUPPORT:
            kept = others
    return kept


def may_start_with_event(model: ModalForm, seen: Observations) -> bool:
    """Whether a steady fit has a mode that it may have mistaken: one that rings for most of the
    record, or is far louder at one end than its variance allows."""
    decays = np.abs(model.poles.real) * seen.duration
    if (decays < np.where(model.poles.imag > 0, 6, 2)).any():
        return True
    values = np.nan_to_num(seen.values)
    shapes = model.shapes * np.sqrt(mode_variances(model))
    for pole, shape in zip(model.poles, shapes.T, strict=True):
        rows = np.searchsorted(seen.time, seen.time[0] - 3 / pole.real)
        if pole.imag > -3 * pole.real and rows > FEWEST_ROWS:
            decay = np.exp(pole * (seen.time[:rows] - seen.time[0]))
            first = (
                2
                * decay.conj()
                @ values[:rows]
                @ shape.conj()
                / np.sum(np.abs(np.outer(decay, shape)) ** 2)
            )
            if abs(first) ** 2 > 2 * _BEYOND_CHANCE:
                return True
    return False


def starts_with_event(found: Fit, seen: DrivenObservations) -> bool:
    """Whether no steady process could have begun the first stretch: a mode surely grows, or surely
    decays from a state that random forcing would not have reached."""
    model, pairs = found.model, found.structure.complex
    assert model.excitation
    length = model.excitation.end_s[0] - model.excitation.start_s[0]
    decays = -model.poles.real * length
    built_up = mode_variances(replace(model, excitation=None)) * np.minimum(1, 2 * np.abs(decays))
    loud = np.abs(model.excitation.states[0]) ** 2 > 2 * _BEYOND_CHANCE * built_up
    low, high = np.quantile(quantiles(found)[:, pairs : 2 * pairs], [0.001, 0.999], axis=0)
    growing = (high < 0) & ((decays < -2) | loud)[:pairs]
    decaying = loud & np.append(low > 0, decays[pairs:] > 0.5)
    size = np.linalg.norm(model.shapes, axis=0) * np.abs(model.excitation.states[0])
    later = np.nanmax(np.abs(seen.values[seen.rows[0].stop :]), initial=0)
    least = max(np.linalg.norm(model.noise_sd), 0.1 * later)
    return bool(growing.any() or (decaying & (size > least)).any())
