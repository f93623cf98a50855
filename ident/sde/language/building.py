"""From the checked text of a model to its `Equations`."""

import copy
import graphlib
import json
import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import casadi as ca

from ident.errors import InputError
from ident.sde.language.equations import Equations, degrees
from ident.sde.language.expressions import names_in, parse
from ident.sde.language.lookup import Lookup
from ident.sde.language.schedule import Schedule
from ident.sde.language.schema import Table, terms
from ident.sde.language.symbols import Symbols
from ident.text import naming


def numbers(table: Table) -> dict[str, float]:
    """The parameters, then each initial value and noise level that is written as a number."""
    found = {name: entry["value"] for name, entry in table["parameters"].items()}
    for key, holder, field in terms(table):
        if _is_slot(key) and isinstance(holder[field], float):
            found[key.partition(".")[2]] = holder[field]
    return found


def equations(table: Table) -> tuple[Equations, Equations]:
    """The equations as they are written, and as they are integrated.

    In the first, u is the inputs, which are neither delayed nor impulses, and nothing is reset. In
    the second it is what a row carries for the `Schedule`. Tables that differ only in their
    `numbers` get the same two objects.
    """
    shape = copy.deepcopy({x: table[x] for x in ("define", "states", "outputs", "events")})
    for key, holder, field in terms(shape):
        if _is_slot(key) and isinstance(holder[field], float):
            holder[field] = None
    holds = {name: entry.get("hold", "step") for name, entry in table["inputs"].items()}
    rest = {"parameters": list(table["parameters"]), "inputs": holds, "tables": table["tables"]}
    return _build(json.dumps(shape | rest))


def _is_slot(key: str) -> bool:
    section, *rest = key.split(".")
    return section in ("states", "outputs") and rest[1].startswith(("initial", "noise", "dof"))


@lru_cache(maxsize=32)
def _build(shape: str) -> tuple[Equations, Equations]:
    table = json.loads(shape)
    states = table["states"]
    slots = [*table["parameters"], *(f"{x}.initial{sd}" for x in states for sd in ("", "_sd"))]
    slots += [key.partition(".")[2] for key, holder, field in terms(table) if holder[field] is None]
    slots = list(dict.fromkeys(slots))
    s, parsed = _parsed(table, slots)
    events = [parsed[f"events.{i + 1}.time"] for i in range(len(table["events"]))]
    schedule = Schedule(s, list(table["inputs"].values()), events)
    _check_dependence(s, parsed, schedule)
    parsed |= {f"radicands.{i}": each for i, each in enumerate(s.radicands)}
    parsed |= {f"lookups.{i}": argument for i, (_, argument) in enumerate(s.lookups)}

    def given(signals: ca.SX, moment: ca.SX) -> dict[str, ca.SX]:
        values = ca.substitute(list(parsed.values()), [s.signals, s.moment], [signals, moment])
        return dict(zip(parsed, values, strict=True))

    undelayed = ca.vertcat(ca.SX(0, 1), *(s.u[each.source] for each in schedule.channels))
    written = _assembled(shape, slots, s, schedule, given(undelayed, s.t))
    if schedule.plain:
        return written, written
    row = ca.vertcat(s.u, ca.SX.sym("row", schedule.size - schedule.inputs))
    at_rows = given(schedule.signals(row), s.t)
    between = given(schedule.signals(row), row[schedule.moment] if schedule.switched else s.t)
    flow = {key: x for key, x in between.items() if key.split(".")[2:3] in (["drift"], ["noise"])}
    timed = _assembled(shape, slots, s, schedule, at_rows | flow)
    reset = _reset(table, s, schedule, row, parsed, at_rows)
    return written, replace(
        timed, u=row, reset=reset, initial=written.initial, initial_sd=written.initial_sd
    )


def _parsed(table: Table, slots: list[str]) -> tuple[Symbols, dict[str, ca.SX]]:
    """The symbols, and each expression but the definitions, by its key."""
    groups = (list(table["states"]), table["inputs"], ["t"], slots)
    vectors = [ca.SX.sym(name, len(group)) for name, group in zip("xutp", groups, strict=True)]
    named = {
        name: vector[i]
        for group, vector in zip(groups, vectors, strict=True)
        for i, name in enumerate(group)
    }
    scope, s = {name: x for name, x in named.items() if "." not in name}, Symbols(*vectors)

    def value(key: str, term: Any, known: dict[str, ca.SX] = scope) -> ca.SX:
        if term is None:
            return named[key.partition(".")[2]]
        with naming(key):
            return ca.SX(term) if isinstance(term, float) else parse(term, known, s)

    parameters = {name: named[name] for name in table["parameters"]}
    for name, entry in table["tables"].items():
        y = ca.vertcat(*(value(f"tables.{name}.y", term, parameters) for term in entry["y"]))
        s.tables[name] = Lookup(entry["x"], y, entry.get("smooth"), entry.get("ends") == "extend")
    for name in _in_order(table["define"]):
        scope[name] = value(f"define.{name}", table["define"][name])
    wanted = (each for each in terms(table) if not each[0].startswith("define."))
    return s, {key: value(key, holder[field]) for key, holder, field in wanted}


def _check_dependence(s: Symbols, parsed: dict[str, ca.SX], schedule: Schedule) -> None:
    impulses = ca.vertcat(ca.SX(0, 1), *(s.signals[i] for i in schedule.impulses))
    for key, expression in parsed.items():
        field = key.split(".")[2]
        if field.startswith("initial") and ca.depends_on(expression, s.x):
            raise InputError(f"{key} cannot depend on a state.")
        if field in ("min", "max", "time", "dof", "period") and not s.constant(expression):
            raise InputError(f"{key} can depend only on parameters.")
        if ca.depends_on(expression, impulses):
            if field != "drift":
                raise InputError(f"{key} uses an impulse, which can enter only a drift.")
            rest = ca.vertcat(s.x, s.t, s.moment, s.p, s.signals)
            others = [x for x in ca.vertsplit(rest) if not ca.depends_on(x, impulses)]
            arguments = [impulses, ca.vertcat(*others), ca.SX(0, 1), ca.SX(0, 1)]
            if degrees(ca.Function("f", arguments, [expression]))[0] > 1:
                raise InputError(f"{key} must be linear in an impulse, as in dose/volume - k*x.")


def _assembled(
    shape: str, slots: list[str], s: Symbols, schedule: Schedule, parsed: dict[str, ca.SX]
) -> Equations:
    table = json.loads(shape)
    states, outputs = table["states"], table["outputs"]

    def column(section: str, field: str) -> ca.SX:
        entries = (parsed.get(f"{section}.{name}.{field}", ca.SX(1, 1)) for name in table[section])
        return ca.vertcat(ca.SX(0, 1), *entries)

    noises = tuple(dict.fromkeys(w for state in states.values() for w in state.get("noise", ())))
    laws = tuple(entry.get("noise", "normal") for entry in outputs.values())
    output, intensity = column("outputs", "value"), ca.densify(column("outputs", "noise_intensity"))
    variance = column("outputs", "noise_sd") ** 2 + ca.if_else(intensity < 0, math.nan, intensity)
    for i in (i for i, law in enumerate(laws) if law == "poisson"):
        variance[i] = output[i]
    stepped = ca.which_depends(ca.vertcat(ca.SX(0), *s.stepped), s.p, 1, False)
    return Equations(
        shape=shape,
        x=s.x,
        u=s.u,
        t=s.t,
        p=s.p,
        slots=tuple(slots),
        noises=noises,
        drift=column("states", "drift"),
        diffusion=ca.horzcat(
            ca.SX(len(states), 0), *(column("states", f"noise.{w}") for w in noises)
        ),
        output=output,
        variance=variance,
        continuous=tuple("noise_intensity" in entry for entry in outputs.values()),
        initial=column("states", "initial"),
        initial_sd=ca.densify(column("states", "initial_sd")),
        lower=tuple(parsed.get(f"states.{name}.min") for name in states),
        upper=tuple(parsed.get(f"states.{name}.max") for name in states),
        radicands=tuple(parsed[f"radicands.{i}"] for i in range(len(s.radicands))),
        laws=laws,
        dof=ca.densify(column("outputs", "dof")),
        period=tuple(parsed.get(f"outputs.{name}.period") for name in outputs),
        reset=s.x,
        schedule=schedule,
        lookups=tuple(
            (name, parsed[f"lookups.{i}"], s.tables[name].ends)
            for i, (name, _) in enumerate(s.lookups)
            if "ends" not in table["tables"][name]
        ),
        stepped=tuple(i for i, moves in enumerate(stepped) if moves),
        cornered=s.cornered,
    )


def _reset(
    table: Table,
    s: Symbols,
    schedule: Schedule,
    row: ca.SX,
    parsed: dict[str, ca.SX],
    at_rows: dict[str, ca.SX],
) -> ca.SX:
    """The state after a row. A row has one event or some impulses, never both."""
    drift = ca.vertcat(*(parsed[f"states.{name}.drift"] for name in table["states"]))
    reset = ca.SX(s.x)
    for i in schedule.impulses:
        gain, now = ca.jacobian(drift, s.signals[i]), [schedule.signals(row), s.t]
        gain = ca.substitute([gain], [s.signals, s.moment], now)[0]
        reset += ca.if_else(row[i], gain * row[i], 0)
    for count, event in enumerate(table["events"], 1):
        for name in event["set"]:
            i, value = list(table["states"]).index(name), at_rows[f"events.{count}.set.{name}"]
            reset[i] = ca.if_else(row[schedule.event] == count, value, reset[i])
    return reset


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
