"""A model's symbols, and what its expressions are found to do with them as they are parsed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import casadi as ca

from ident.errors import InputError
from ident.sde.language.lookup import Lookup

MOST_ROOTS = 1000


class Switch(NamedTuple):
    """Something that depends on time and parameters alone, and jumps or bends.

    It does so when `side` changes, which is when one of the `margins` passes through zero.
    """

    side: ca.SX
    margins: tuple[ca.SX, ...]


class Delay(NamedTuple):
    """`symbol` stands for input number `source`, `lag` earlier."""

    symbol: ca.SX
    source: int
    lag: ca.SX


@dataclass
class Symbols:
    """The states x, inputs u, time t and numbers p.

    Attributes:
        moment: Stands for t in whatever jumps with time. The integrator holds it just after the
            last switch, so that no step sees both sides of one.
        radicands: Each expression in the states that a root or fractional power was taken of.
        stepped: The arguments of all that jumps with anything but time.
        cornered: Whether a `min` or `max` depends on a state.
        lookups: Each use of a table: its name and its argument.
    """

    x: ca.SX
    u: ca.SX
    t: ca.SX
    p: ca.SX
    moment: ca.SX = field(default_factory=lambda: ca.SX.sym("moment"))
    tables: dict[str, Lookup] = field(default_factory=dict)
    radicands: list[ca.SX] = field(default_factory=list)
    switches: list[Switch] = field(default_factory=list)
    delays: list[Delay] = field(default_factory=list)
    stepped: list[ca.SX] = field(default_factory=list)
    lookups: list[tuple[str, ca.SX]] = field(default_factory=list)
    cornered: bool = False

    @staticmethod
    def none() -> "Symbols":
        """For plain arithmetic, outside any model."""
        return Symbols(*(ca.SX.sym(name, int(name == "t")) for name in "xutp"))

    @property
    def signals(self) -> ca.SX:
        """The inputs, then the delayed ones."""
        return ca.vertcat(self.u, *(each.symbol for each in self.delays))

    def constant(self, expression: ca.SX) -> bool:
        """Whether it depends on nothing but parameters."""
        return not ca.depends_on(expression, ca.vertcat(self.x, self.signals, self.t, self.moment))

    def guarded(self, radicand: ca.SX) -> bool:
        """Whether a root of this must be zero below zero, since a state may take it there."""
        if not ca.depends_on(radicand, self.x):
            return False
        if len(self.radicands) >= MOST_ROOTS:
            raise InputError(
                f"a model may take {MOST_ROOTS:,} roots and fractional powers of states."
            )
        self.radicands.append(radicand)
        return True

    def jumping(self, function: Callable[..., Any], arguments: Sequence[ca.SX]) -> ca.SX:
        """A comparison, `sign` or `floor` of the arguments."""
        value = function(*arguments)
        gap = arguments[0] - arguments[1] if len(arguments) > 1 else arguments[0]
        if not self._timed(gap):
            self.stepped.append(gap)
            return value
        value = ca.substitute(value, self.t, self.moment)
        margins = (gap - value, gap - value - 1) if function is ca.floor else (gap,)
        self.switches.append(Switch(value, margins))
        return value

    def bending(self, function: Callable[..., Any], arguments: Sequence[ca.SX]) -> ca.SX:
        """`abs`, `min` or `max` of the arguments."""
        gap = arguments[0] - arguments[1] if len(arguments) > 1 else arguments[0]
        if self._timed(gap):
            self.switches.append(Switch(gap > 0, (gap,)))
        self.cornered = self.cornered or (len(arguments) > 1 and ca.depends_on(gap, self.x))
        return function(*arguments)

    def looked_up(self, name: str, argument: ca.SX) -> ca.SX:
        table = self.tables[name]
        self.lookups.append((name, argument))
        if self._timed(argument):
            below, above = table.around(ca.substitute(argument, self.t, self.moment))
            self.switches.append(Switch(below + above, (argument - below, argument - above)))
        return table(argument)

    def delayed(self, signal: ca.SX, lag: ca.SX) -> ca.SX:
        """An input as it was `lag` ago."""
        if not self.constant(lag):
            raise InputError("the lag of delay() can depend only on parameters.")
        plain = (Delay(each, i, ca.SX(0)) for i, each in enumerate(ca.vertsplit(self.u)))
        found = next((x for x in (*plain, *self.delays) if ca.is_equal(x.symbol, signal)), None)
        if found is None:
            raise InputError(
                "delay() takes the name of an input first, as in gain*delay(u, lag). To delay a "
                "state, pass it through a chain of first-order lags."
            )
        lag = found.lag + lag
        for each in self.delays:
            if each.source == found.source and ca.is_equal(each.lag, lag, 5):
                return each.symbol
        self.delays.append(Delay(ca.SX.sym("delayed"), found.source, lag))
        return self.delays[-1].symbol

    def _timed(self, expression: ca.SX) -> bool:
        clock, rest = ca.vertcat(self.t, self.moment), ca.vertcat(self.x, self.signals)
        return ca.depends_on(expression, clock) and not ca.depends_on(expression, rest)
