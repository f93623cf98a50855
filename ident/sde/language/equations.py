"""A model's symbols and expressions. Its numbers stay symbolic, so one graph serves them all."""

import copy
import graphlib
import json
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import casadi as ca

from ident.errors import InputError
from ident.sde.language.expressions import Roots, names_in, parse
from ident.sde.language.schema import Table, terms
from ident.text import naming


@dataclass(frozen=True, eq=False)
class Equations:
    """dx = drift dt + diffusion dB and y = output + noise, in the symbols x, u, t and p.

    `slots` names the entries of p. `variance` is an intensity where `continuous` says so, and
    NaN if that is negative. A bound that a state does not have is None. Where a radicand is zero,
    the model is not smooth. `shape` is the text that all the rest was built from.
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

    @cached_property
    def start(self) -> ca.Function:
        """(u, t, p) -> the initial mean and sd, and the lower and upper bounds."""
        lower = ca.vertcat(*(-ca.inf if x is None else x for x in self.lower))
        upper = ca.vertcat(*(ca.inf if x is None else x for x in self.upper))
        results = [ca.SX(x) for x in (self.initial, self.initial_sd, lower, upper)]
        return ca.Function("start", [self.u, self.t, self.p], results)


def numbers(table: Table) -> dict[str, float]:
    """The parameters, then each initial value and noise level that is written as a number."""
    found = {name: entry["value"] for name, entry in table["parameters"].items()}
    for key, holder, field in terms(table):
        if _is_slot(key) and isinstance(holder[field], float):
            found[key.partition(".")[2]] = holder[field]
    return found


def equations(table: Table) -> Equations:
    """The same object for all tables that differ only in their `numbers`."""
    shape = copy.deepcopy({key: table[key] for key in ("define", "states", "outputs")})
    for key, holder, field in terms(shape):
        if _is_slot(key) and isinstance(holder[field], float):
            holder[field] = None
    return _build(json.dumps(shape | {key: list(table[key]) for key in ("parameters", "inputs")}))


def _is_slot(key: str) -> bool:
    parts = key.split(".")
    return parts[0] != "define" and parts[2].startswith(("initial", "noise"))


@lru_cache(maxsize=32)
def _build(shape: str) -> Equations:
    table = json.loads(shape)
    states, outputs = table["states"], table["outputs"]
    slots = [*table["parameters"], *(f"{x}.initial{sd}" for x in states for sd in ("", "_sd"))]
    slots += [key.partition(".")[2] for key, holder, field in terms(table) if holder[field] is None]
    slots = list(dict.fromkeys(slots))
    groups = (list(states), table["inputs"], ["t"], slots)
    x, u, t, p = (ca.SX.sym(name, len(group)) for name, group in zip("xutp", groups, strict=True))
    symbols = {
        name: vector[i]
        for group, vector in zip(groups, (x, u, t, p), strict=True)
        for i, name in enumerate(group)
    }
    scope = {name: symbol for name, symbol in symbols.items() if "." not in name}
    roots = Roots(x)

    def value(key: str, term: Any) -> ca.SX:
        if term is None:
            return symbols[key.partition(".")[2]]
        with naming(key):
            return ca.SX(term) if isinstance(term, float) else parse(term, scope, roots)

    for name in _in_order(table["define"]):
        scope[name] = value(f"define.{name}", table["define"][name])
    parsed = {
        key: value(key, holder[field])
        for key, holder, field in terms(table)
        if not key.startswith("define.")
    }
    for key, expression in parsed.items():
        field = key.split(".")[2]
        if field.startswith("initial") and ca.depends_on(expression, x):
            raise InputError(f"{key} cannot depend on a state.")
        if field in ("min", "max") and ca.depends_on(expression, ca.vertcat(x, u, t)):
            raise InputError(f"{key} can depend only on parameters.")

    def column(section: str, field: str) -> ca.SX:
        entries = (parsed.get(f"{section}.{name}.{field}", ca.SX(1, 1)) for name in table[section])
        return ca.vertcat(ca.SX(0, 1), *entries)

    noises = tuple(dict.fromkeys(w for state in states.values() for w in state.get("noise", ())))
    intensity = ca.densify(column("outputs", "noise_intensity"))
    return Equations(
        shape=shape,
        x=x,
        u=u,
        t=t,
        p=p,
        slots=tuple(slots),
        noises=noises,
        drift=column("states", "drift"),
        diffusion=ca.horzcat(
            ca.SX(len(states), 0), *(column("states", f"noise.{w}") for w in noises)
        ),
        output=column("outputs", "value"),
        variance=column("outputs", "noise_sd") ** 2
        + ca.if_else(intensity < 0, math.nan, intensity),
        continuous=tuple("noise_intensity" in entry for entry in outputs.values()),
        initial=column("states", "initial"),
        initial_sd=ca.densify(column("states", "initial_sd")),
        lower=tuple(parsed.get(f"states.{name}.min") for name in states),
        upper=tuple(parsed.get(f"states.{name}.max") for name in states),
        radicands=tuple(roots.arguments),
    )


def _in_order(definitions: dict[str, Any]) -> list[str]:
    needs = {}
    for name, term in definitions.items():
        with naming(f"define.{name}"):
            used = names_in(term) if isinstance(term, str) else []
        needs[name] = [each for each in used if each in definitions]
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        circle = error.args[1]
        route = " -> ".join(circle[:8])
        raise InputError(f"define.{circle[0]} is defined by itself: {route}.") from None
