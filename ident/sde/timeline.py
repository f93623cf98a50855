"""A record's rows, with one more wherever the model switches, jumps or meets a delayed change.

Between two rows of a timeline the equations are smooth in time, so no integrator can step over
anything. Simulation, every filter and the fit run on one. export/timeline.c.jinja is its twin.
"""

from dataclasses import dataclass

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.sde.model import Model
from ident.sde.signals import Signals, before_first

ADDED = -1.0
"""The interval of a row that is not the record's."""
SAME_TIME = 1e-12
"""The share of the clock's reading within which an event or a delayed change falls on a row."""
_MOST_SWITCHES = 200_000


@dataclass(frozen=True, eq=False)
class Timeline:
    """`inputs` holds what the model's `Schedule` lays out, and `kept` the record's own rows.

    The initial state belongs to the first row, on which nothing jumps. `shifts` is the derivative
    of each row's time with respect to the schedule's `timing`.
    """

    time: Array
    intervals: Array
    inputs: Array
    outputs: Array
    kept: Array
    shifts: Array


def timeline(
    model: Model,
    signals: Signals,
    p: Array | None = None,
    extra: Array | None = None,
    begun: bool = False,
) -> Timeline:
    """The rows at the model's numbers, or at `p`, with more for `extra`.

    Each row of `extra` is a time, and then its `shifts`. `begun` says that the first row has been
    taken in already, with all that happens at its time.
    """
    schedule, count = model._timed.schedule, len(signals.time)
    first = signals.time[0] if begun else beginning(model, signals)
    if schedule.plain and first == signals.time[0] and extra is None:
        parts = (signals.time, signals.intervals, signals.inputs, signals.outputs)
        return Timeline(*parts, np.arange(count), np.empty((count, 0)))
    knots, values = signals.time, signals.inputs
    if signals.earlier:
        knots, values = map(np.concatenate, zip(signals.earlier, (knots, values), strict=True))
    p = model._vector if p is None else p[: len(model._vector)]
    times = schedule.times(p).full().ravel()
    slopes = schedule.time_slopes(p).full() if schedule.timing else np.empty((len(times), 0))
    rows = _Rows(np.append(first, signals.time), len(schedule.timing), begun)
    if extra is not None:
        rows.add("extra", np.clip(extra[:, 0], first, signals.time[-1]), shifts=extra[:, 1:])
    if schedule.switched:
        switches = _switches(model, signals, p, first)
        rows.add("switch", switches[1:, 0], shifts=schedule.switch_slopes(p, switches))
    before = before_first(model, values[0])
    for i, (source, hold, _) in list(enumerate(schedule.channels))[schedule.inputs :]:
        column = values[:, source]
        changes = {"step": np.diff(column, prepend=before[source]), "impulse": column}
        acting = np.flatnonzero(changes.get(hold, np.ones(len(knots))))
        rows.add_within(i, knots[acting] + times[i], acting, slopes[i], hold == "impulse")
    events = np.arange(len(schedule.channels), len(times))
    rows.add_within("event", times[events], np.arange(len(events)), slopes[events], True)
    own = np.arange(len(knots) - count + begun, len(knots))
    silent = np.flatnonzero(knots[: len(knots) - count] >= first + np.where(begun, np.inf, 0))
    rows.add("row", knots[np.append(silent, own)], np.append(silent, own))
    time, shifts = rows.ordered()

    inputs, on_row = np.zeros((len(time), schedule.size)), rows.numbers("row")
    # The first row, and an event that falls on a row, see that row's inputs.
    seeing = (rows.numbers("event") >= 0) | (np.arange(len(time)) == 0)
    latest = np.maximum.accumulate(
        np.where(seeing, np.searchsorted(knots, time, "right") - 1, on_row)
    )
    for i, (source, hold, ramp) in enumerate(schedule.channels):
        column, delayed = np.append(values[:, source], before[source]), i >= schedule.inputs
        if hold == "impulse":
            inputs[:, i] = column[rows.numbers(i) if delayed else on_row]
            continue
        piece = rows.latest(i) if delayed else latest
        inputs[:, i] = column[piece]
        if hold == "linear":
            widths, gradient = np.diff(knots), np.zeros(len(column))
            np.divide(np.diff(column[:-1]), widths, out=gradient[:-2], where=widths > 0)
            inputs[:, ramp], inputs[:, ramp + 1] = gradient[piece], time - times[i]
            inputs[:, i] += gradient[piece] * (time - times[i] - knots[piece])
    if schedule.switched:
        inputs[:, schedule.moment] = switches[rows.latest("switch") + 1, 1]
    if schedule.events:
        inputs[:, schedule.event] = rows.numbers("event") + 1
    kept = np.append(np.zeros(int(begun), int), np.flatnonzero(on_row >= len(knots) - count))
    intervals, outputs = np.full(len(time), ADDED), np.full((len(time), len(model.outputs)), np.nan)
    intervals[kept], outputs[kept] = signals.intervals, signals.outputs
    return Timeline(time, intervals, inputs, outputs, kept, shifts)


def beginning(model: Model, signals: Signals) -> float:
    """The time to which the initial state belongs."""
    first, unit = float(signals.time[0]), model.time_unit
    start = model._table.get("start", first)
    if start > first + SAME_TIME * abs(first):
        raise InputError(
            f"{signals.source or 'the record'} begins at {first:g} {unit}, before the model's "
            f"start at {start:g} {unit}; leave those rows out with --from, or change start."
        )
    return min(start, first)


def initial_law(model: Model, signals: Signals) -> tuple[Array, Array]:
    """The mean and the sd of the state with which this record begins."""
    head = timeline(model, signals.part(slice(1)))
    return model._start(head.inputs[0], head.time[0])


def missed(model: Model, signals: Signals) -> list[str]:
    """Warnings of what gets no row: an event before the initial state, and a switch in time that
    an input sets."""
    schedule, first = model._timed.schedule, beginning(model, signals)
    times = schedule.times(model._vector).full().ravel()[len(schedule.channels) :]
    early = [
        f"The event at {time:g} {model.time_unit} comes before the initial state, at {first:g} "
        f"{model.time_unit}, and is left out; give the model an earlier start."
        for time in np.sort(times[times < first - SAME_TIME * abs(first)])[:1]
    ]
    return early + [
        f"The model compares t with the input {model.inputs[i]}, so it cannot foresee that switch, "
        "and may step over a pulse between two rows. Make the time a parameter, or give the pulse "
        "rows of its own in the record."
        for i in schedule.unforeseen
    ]


def _switches(model: Model, signals: Signals, p: Array, first: float) -> Array:
    usual = float(np.median(signals.intervals[signals.intervals > 0].tolist() or 1))
    last, longest = signals.time[-1], max(usual, (signals.time[-1] - first) / _MOST_SWITCHES)
    found = model._timed.schedule.switches(p, first, last, longest, _MOST_SWITCHES)
    if len(found) > _MOST_SWITCHES:
        raise InputError(
            f"{model.name} switches over {_MOST_SWITCHES:,} times by {found[-1, 0]:g} "
            f"{model.time_unit}; replace so fast a switching by its average."
        )
    return found


class _Rows:
    """Rows of several kinds, each with a number. Those at one time stay in the order added."""

    def __init__(self, fixed: Array, width: int, begun: bool) -> None:
        self._fixed, self._width, self._begun = fixed, width, begun
        self._times, self._shifts = [fixed[:1]], [np.zeros((1, width))]
        self._kinds: dict[object, tuple[int, Array]] = {}
        self._past: dict[object, int] = {}

    def add(
        self, kind: object, time: Array, numbers: Array | None = None, shifts: Array | None = None
    ) -> None:
        offset = sum(map(len, self._times))
        self._kinds[kind] = offset, np.arange(len(time)) if numbers is None else numbers
        self._times.append(time)
        self._shifts.append(np.zeros((len(time), self._width)) if shifts is None else shifts)

    def add_within(
        self, kind: object, time: Array, numbers: Array, shifts: Array, jumps: bool
    ) -> None:
        """Add those that are not past or yet to come. What `jumps` at the beginning is not past."""
        fixed, slack = self._fixed, SAME_TIME * np.abs(time)
        nearest = fixed[np.minimum(np.searchsorted(fixed, time - slack), len(fixed) - 1)]
        time = np.where(np.abs(nearest - time) <= slack, nearest, time)
        past = time < fixed[0] if jumps and not self._begun else time <= fixed[0]
        within, self._past[kind] = ~past & (time <= fixed[-1]), numbers[past].max(initial=-1)
        shifts = np.broadcast_to(shifts, (len(time), self._width))
        self.add(kind, time[within], numbers[within], shifts[within])

    def ordered(self) -> tuple[Array, Array]:
        """Every row's time and its derivatives. No more can be added."""
        time = np.concatenate(self._times)
        self._order = np.argsort(time, kind="stable")
        return time[self._order], np.concatenate(self._shifts)[self._order]

    def numbers(self, kind: object) -> Array:
        """Each row's number if it is of this kind, else -1."""
        (offset, own), found = self._kinds[kind], np.full(len(self._order), -1)
        found[offset : offset + len(own)] = own
        return found[self._order]

    def latest(self, kind: object) -> Array:
        """At each row, the number of the last of this kind so far, or -1."""
        return np.maximum.accumulate(np.maximum(self.numbers(kind), self._past.get(kind, -1)))
