"""A model's symbols and expressions. Its numbers stay symbolic, so one graph serves them all."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca

from ident.sde.language.schedule import Schedule


@dataclass(frozen=True, eq=False)
class Equations:
    """dx = drift dt + diffusion dB and y = output + noise, in the symbols x, u, t and p.

    `slots` names the entries of p. `variance` is an intensity where `continuous` says so, and
    NaN if that is negative. A bound that a state does not have is None. Where a radicand is zero,
    the model is not smooth. `shape` is the text that all the rest was built from.

    `laws` names each output's kind of noise. A Student output has a `dof`, and an angle a `period`.
    `reset` is the state after a row's events and impulses. `lookups` holds each table's name, its
    argument and its ends. The numbers in `stepped` move a jump that has no derivative.
    """

    shape: str
    x: ca.SX
    u: ca.SX
    t: ca.SX
    p: ca.SX
    slots: tuple[str, ...]
    noises: tuple[str, ...]
    drift: ca.SX
    diffusion: ca.SX
    output: ca.SX
    variance: ca.SX
    continuous: tuple[bool, ...]
    initial: ca.SX
    initial_sd: ca.SX
    lower: tuple[ca.SX | None, ...]
    upper: tuple[ca.SX | None, ...]
    radicands: tuple[ca.SX, ...]
    laws: tuple[str, ...]
    dof: ca.SX
    period: tuple[ca.SX | None, ...]
    reset: ca.SX
    schedule: Schedule
    lookups: tuple[tuple[str, ca.SX, tuple[float, float]], ...]
    stepped: tuple[int, ...]
    cornered: bool

    def function(self, *expressions: ca.SX) -> ca.Function:
        """(x, u, t, p) -> the expressions."""
        return ca.Function("f", [self.x, self.u, self.t, self.p], list(expressions))

    def at(self, expression: ca.SX, x: ca.SX) -> ca.SX:
        """The expression with `x` in place of the state."""
        return ca.substitute(expression, self.x, x)

    def inside(self, x: ca.SX, margin: Any = None) -> ca.SX:
        """`x` moved within the bounds, and `margin` away from them where there is room."""
        entries = ca.vertsplit(x)
        for i, (low, high) in enumerate(zip(self.lower, self.upper, strict=True)):
            gap = 0 if margin is None else margin[i]
            if low is not None and high is not None and margin is not None:
                gap = ca.fmin(gap, (high - low) / 2)
            # Unlike fmax and fmin, these keep a NaN, and a whole derivative on the bound itself.
            if low is not None:
                entries[i] = ca.if_else(entries[i] < low + gap, low + gap, entries[i])
            if high is not None:
                entries[i] = ca.if_else(entries[i] > high - gap, high - gap, entries[i])
        return ca.vertcat(*entries)

    def held(self, x: ca.SX, rate: ca.SX) -> ca.SX:
        """`rate`, less any part that pushes a state through a bound that it has reached."""
        entries = ca.vertsplit(ca.densify(rate))
        for i, (low, high) in enumerate(zip(self.lower, self.upper, strict=True)):
            if low is not None:
                entries[i] = ca.if_else((x[i] <= low) * (entries[i] < 0), 0, entries[i])
            if high is not None:
                entries[i] = ca.if_else((x[i] >= high) * (entries[i] > 0), 0, entries[i])
        return ca.vertcat(*entries)

    def sizes(self, x: ca.SX, following: ca.SX, peak: ca.SX) -> ca.SX:
        """What each state's error is measured against. A tank may empty in few steps."""
        least = ca.DM([0 if low is None else 1e-6 for low in self.lower])
        return ca.fmax(ca.fabs(x), ca.fabs(following)) + 1e-3 * peak + least

    @property
    def bounded(self) -> list[bool]:
        pairs = zip(self.lower, self.upper, strict=True)
        return [low is not None or high is not None for low, high in pairs]

    @cached_property
    def jacobian(self) -> ca.SX:
        return ca.jacobian(self.drift, self.x)

    @property
    def resets(self) -> bool:
        return bool(self.schedule.events or self.schedule.impulses)

    @cached_property
    def linear(self) -> bool:
        """Whether the flow between two rows is dx = (A x + b + c t) dt + G dB, with no bounds."""
        drift, diffusion = degrees(self.function(self.drift, self.diffusion))
        return drift <= 1 and diffusion == 0 and not any(self.bounded)

    @cached_property
    def shapes(self) -> ca.Function:
        """p -> each output's degrees of freedom and its period; 0 where it has none."""
        periods = ca.vertcat(ca.SX(0, 1), *(0 if x is None else x for x in self.period))
        return ca.Function("shapes", [self.p], [self.dof, periods])

    @cached_property
    def start(self) -> ca.Function:
        """(u, t, p) -> the initial mean and sd, and the lower and upper bounds."""
        lower = ca.vertcat(*(-ca.inf if x is None else x for x in self.lower))
        upper = ca.vertcat(*(ca.inf if x is None else x for x in self.upper))
        results = [ca.SX(x) for x in (self.initial, self.initial_sd, lower, upper)]
        return ca.Function("start", [self.u, self.t, self.p], results)


def degrees(function: ca.Function) -> list[int]:
    """For each output: 0 if it is free of the first and third arguments, 1 if it is straight in
    them, else 2. Derivatives would not do, as they take a switch for a constant."""
    found, held = [0] * function.n_out(), dict[int, int]()
    for k in range(function.n_instructions()):
        operation, target = function.instruction_id(k), function.instruction_output(k)
        source = function.instruction_input(k)
        if operation in (ca.OP_INPUT, ca.OP_CONST):
            held[target[0]] = int(operation == ca.OP_INPUT and source[0] in (0, 2))
            continue
        first, last = held[source[0]], held[source[-1]]
        if operation == ca.OP_OUTPUT:
            found[target[0]] = max(found[target[0]], first)
            continue
        adding = operation in (ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE, ca.OP_ASSIGN)
        scaling = {
            ca.OP_MUL: first + last,
            ca.OP_DIV: first + 2 * last,
            ca.OP_IF_ELSE_ZERO: 2 * first + last,
        }
        degree = max(first, last) if adding else scaling.get(operation, 2 * max(first, last))
        held[target[0]] = min(degree, 2)
    return found
