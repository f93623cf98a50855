"""What a model does between the rows of a record: its holds, delays, switches and events."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from ident.arrays import Array
from ident.native.calls import Interpreted
from ident.sde.language.symbols import Symbols

ROUNDING = 1e-13
"""The share of the clock's reading within which a switch is placed."""


class Channel(NamedTuple):
    """An input, or a delayed copy of input `source`. Its value's place is its own position.

    For a linear hold, `ramp` is the place of its slope, and the next place that of the time at
    which it has that value.
    """

    source: int
    hold: str
    ramp: int


class Schedule:
    """A row of a record's `timeline` carries `size` numbers in place of the inputs.

    They are each channel's value, the ramps of those that are linear, the `moment` if the model has
    switches, and the number of the event that falls on the row if it has events. Between two rows
    the equations are then smooth in time.
    """

    def __init__(self, symbols: Symbols, holds: Sequence[str], events: Sequence[ca.SX]) -> None:
        self._symbols, self._events = symbols, events
        self.inputs, self.events, self.switched = len(holds), len(events), bool(symbols.switches)
        sources = [*range(len(holds)), *(each.source for each in symbols.delays)]
        self.channels, size = list[Channel](), len(sources)
        for source in sources:
            self.channels.append(Channel(source, holds[source], size))
            size += 2 * (holds[source] == "linear")
        self.moment, self.event = size, size + self.switched
        self.size = self.event + bool(events)
        self.impulses = [i for i, x in enumerate(self.channels) if x.hold == "impulse"]
        self.plain = self.size == self.inputs and not self.impulses
        self._lags = ca.vertcat(ca.SX.zeros(len(holds)), *(each.lag for each in symbols.delays))

    def signals(self, row: ca.SX) -> ca.SX:
        """Each channel at time t, from a row's numbers. An impulse is no part of the flow."""
        values, t = [], self._symbols.t
        for i, (_, hold, ramp) in enumerate(self.channels):
            rise = row[ramp] * (t - self._lags[i] - row[ramp + 1]) if hold == "linear" else 0
            values.append(ca.SX(0) if hold == "impulse" else row[i] + rise)
        return ca.vertcat(ca.SX(0, 1), *values)

    @cached_property
    def timing(self) -> list[int]:
        """The entries of p on which a lag, a switch or the time of an event depends."""
        times = ca.vertcat(self._lags, *self._events, self._margins)
        return [int(i) for i in np.flatnonzero(ca.which_depends(times, self._symbols.p, 1, False))]

    @cached_property
    def unforeseen(self) -> list[int]:
        """The inputs that the model compares with the time. Those switches get no rows."""
        s = self._symbols
        gaps = [x for x in s.stepped if ca.depends_on(x, s.t) and not ca.depends_on(x, s.x)]
        used = ca.which_depends(ca.vertcat(ca.SX(0), *gaps), s.signals, 1, False) if gaps else []
        return sorted({self.channels[i].source for i in np.flatnonzero(used)})

    @cached_property
    def times(self) -> ca.Function:
        """p -> each channel's lag, then each event's time."""
        return ca.Function(
            "times", [self._symbols.p], [ca.densify(ca.vertcat(self._lags, *self._events))]
        )

    @cached_property
    def time_slopes(self) -> ca.Function:
        """p -> the derivatives of `times` with respect to `timing`."""
        p = self._symbols.p
        return ca.Function("time_slopes", [p], [ca.jacobian(self.times(p), p)[:, self.timing]])

    @cached_property
    def curved(self) -> bool:
        """Whether a switch's time cannot be foreseen exactly, as that of sin(t) > 0 cannot."""
        t = self._symbols.t
        return not ca.jacobian(ca.jacobian(self._margins, t), t).is_zero()

    @cached_property
    def look(self) -> ca.Function:
        """(t, tiny), p -> how far it is safe to go without missing a switch, then each one's side.

        That is as far as any one of the first terms of a margin's Taylor series takes to undo it,
        which for a straight margin is exactly where it switches.
        """
        s, tiny = self._symbols, ca.SX.sym("tiny")
        margins, term, reach = self._margins, self._margins, ca.SX(1e300)
        for order in range(1, 5):
            term = ca.densify(ca.jacobian(term, s.t)) / order
            for margin, slope in zip(ca.vertsplit(margins), ca.vertsplit(term), strict=True):
                if not slope.is_zero():
                    far = ca.if_else(margin * slope < 0, (-margin / slope) ** (1 / order), 1e300)
                    lost = ca.logic_and(margin == 0, slope != 0)  # in rounding, at a turning point
                    reach = ca.fmin(reach, ca.if_else(lost, 1e5 * tiny, far))
        seen = ca.substitute(ca.vertcat(reach, *(x.side for x in s.switches)), s.moment, s.t)
        return ca.Function("look", [ca.vertcat(s.t, tiny), s.p], [ca.densify(seen)], {"cse": True})

    def switches(self, p: Array, first: float, last: float, longest: float, most: int) -> Array:
        """Rows of a time and the `moment` from then on: `first`, then up to `most` switches.

        Curved margins are also looked at every `longest`. export/timeline.c.jinja does the same.
        """
        tiny = ROUNDING * (max(abs(first), abs(last)) + last - first)
        longest = longest if self.curved else math.inf

        def look(time: float) -> tuple[float, bytes]:
            seen = self._look(np.array([time, tiny]), p)[0][0]
            return seen[0], (seen[1:] + 0.0).tobytes()

        low, found = first + tiny, [(first, first + tiny)]
        reach, sides = look(low)
        while low < last and len(found) <= most:
            high = min(low + min(reach, longest) + tiny, last)
            reach, later = look(high)
            if later != sides:
                probe = high - 2 * tiny
                while high - low > 3 * tiny:
                    low, high = (probe, high) if look(probe)[1] == sides else (low, probe)
                    probe = (low + high) / 2
                found.append(((low + high) / 2, high))
                reach, sides = look(high)
            low = high
        return np.array(found)

    def switch_slopes(self, p: Array, switches: Array) -> Array:
        """The derivatives of each time after the first with respect to `timing`."""
        if not self.timing or len(switches) < 2:
            return np.zeros((len(switches) - 1, len(self.timing)))
        return self._switch_slope(switches[1:, :1].T, switches[:-1, 1:].T, p).full().T

    @cached_property
    def _switch_slope(self) -> ca.Function:
        """(t, moment, p) -> how the zero of the margin that is nearest to one moves."""
        s, nearest, slope = self._symbols, ca.SX(math.inf), ca.SX.zeros(len(self.timing))
        speeds, pulls = ca.jacobian(self._margins, s.t), ca.jacobian(self._margins, s.p)
        for i, margin in enumerate(ca.vertsplit(self._margins)):
            closer = (distance := ca.fabs(margin / speeds[i])) < nearest
            nearest = ca.if_else(closer, distance, nearest)
            slope = ca.if_else(closer, -ca.densify(pulls[i, self.timing]).T / speeds[i], slope)
        return ca.Function("switch_slope", [s.t, s.moment, s.p], [slope])

    @cached_property
    def _look(self) -> Interpreted:
        return Interpreted(self.look)

    @cached_property
    def _margins(self) -> ca.SX:
        return ca.vertcat(ca.SX(0, 1), *(x for s in self._symbols.switches for x in s.margins))
