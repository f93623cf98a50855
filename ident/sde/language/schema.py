"""The layout of a model: checking it key by key, and changing it by dotted name."""

import copy
import math
import re
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any, cast

import casadi as ca
import numpy as np

from ident.errors import InputError
from ident.records.vocabulary import seconds_in
from ident.sde.language.expressions import FUNCTIONS, NAME, nearest, parse
from ident.sde.language.lookup import in_order, inlined
from ident.sde.language.printing import as_text
from ident.text import naming

FORMAT = 1
Table = dict[str, Any]

_LABELS = ("unit", "description")
FIELDS = {
    "parameters": ("value", "min", "max", "free", "per_record", "prior", *_LABELS),
    "inputs": ("value", "hold", *_LABELS),
    "states": ("drift", "noise", "initial", "initial_sd", "min", "max", *_LABELS),
    "outputs": ("value", "noise", "noise_sd", "noise_intensity", "dof", "period", *_LABELS),
}
_CHOICES = {
    "hold": ("step", "linear", "impulse"),
    "noise": ("normal", "lognormal", "student", "poisson"),
    "ends": ("hold", "extend"),
}
TIME_UNITS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_CLOCK = ("time_unit", "start")
_TOP = ("format", "name", "description", *_CLOCK, *FIELDS, "define", "tables", "events", "cases")
_MOST = {"parameters": 5000, "inputs": 500, "define": 50_000, "states": 500, "outputs": 500}
_MOST_EVENTS = 500
_LONGEST = 300_000
"""Characters in all the expressions together."""


def checked(given: Mapping[str, Any]) -> Table:
    """A copy in which every entry is a table, and every expression a float or a string."""
    _known(given, _TOP, "")
    if given.get("format", FORMAT) != FORMAT:
        raise InputError(f"format is {given['format']!r}, and this ident reads format {FORMAT}.")
    table: Table = {key: _text(given.get(key, ""), key) for key in ("name", "description")}
    if "time_unit" in given:
        table["time_unit"] = _time_unit(given["time_unit"])
    if "start" in given:
        table["start"] = number(given["start"], "start")
    owners: dict[str, str] = {}
    for section, most in _MOST.items():
        entries = _mapping(given.get(section, {}), section)
        if len(entries) > most:
            raise InputError(f"{section} has {len(entries):,} entries and the limit is {most:,}.")
        table[section] = {}
        for name, entry in entries.items():
            _claim(name, section, owners)
            key = f"{section}.{name}"
            defined = section == "define"
            table[section][name] = _term(entry, key) if defined else _entry(section, entry, key)
    if not table["states"]:
        raise InputError("states: a model needs at least one, such as [states.x] with a drift.")
    for name in table["states"]:
        if owners.get(f"{name}_sd") == "states":
            raise InputError(f"states.{name}_sd: that is the column of the sd of {name}.")
    table["tables"] = {}
    for name, entry in _mapping(given.get("tables", {}), "tables").items():
        _claim(name, "tables", owners)
        table["tables"][name] = _lookup(name, _mapping(entry, f"tables.{name}"))
    table["events"] = _events(given.get("events", []), table["states"])
    _print_symbolic(table, owners)
    length = sum(len(x[field]) for _, x, field in terms(table) if isinstance(x[field], str))
    if length > _LONGEST:
        raise InputError(f"the expressions have {length:,} characters; the limit is {_LONGEST:,}.")
    table["cases"] = {
        name: _case(table, _mapping(case, f"cases.{name}"), f"cases.{name}")
        for name, case in _mapping(given.get("cases", {}), "cases").items()
    }
    return table


def changed(table: Table, changes: Mapping[str, Any]) -> Table:
    """The table with each NAME or NAME.FIELD replaced. It has yet to be checked."""
    table = copy.deepcopy(table)
    for key, value in _flat(changes):
        holder, field = _place(table, key)
        if field in ("noise_sd", "noise_intensity") and "." in key:
            holder.pop("noise_sd", None)
            holder.pop("noise_intensity", None)
        if field == "noise" and "." in key and key.count(".") == 1:  # an output's kind of noise
            unwanted = {"poisson": ("dof", "noise_sd", "noise_intensity"), "student": ()}
            for name in unwanted.get(value, ("dof",)):
                holder.pop(name, None)
        holder[field] = value
    return table


def terms(table: Table) -> Iterator[tuple[str, Any, Any]]:
    """Each expression's key, the table that holds it, and its field there."""
    for name in table["define"]:
        yield f"define.{name}", table["define"], name
    for section in ("states", "outputs"):
        for name, entry in table[section].items():
            for field in entry:
                if field not in ("noise", *_LABELS):
                    yield f"{section}.{name}.{field}", entry, field
            for noise in entry.get("noise", ()) if section == "states" else ():
                yield f"states.{name}.noise.{noise}", entry["noise"], noise
    for count, event in enumerate(table["events"], 1):
        yield f"events.{count}.time", event, "time"
        for name in event["set"]:
            yield f"events.{count}.set.{name}", event["set"], name


def number(value: Any, key: str) -> float:
    """A finite number, which may be written as arithmetic on numbers."""
    if isinstance(value, str):
        with naming(key):
            return float(parse(value, {}))
    if isinstance(value, bool) or not isinstance(value, Real | ca.DM):
        raise InputError(f"{key} must be a number, not {str(value)[:60]}.")
    if not -1e308 < cast(float, value) < 1e308:
        raise InputError(f"{key} must be a finite number, not {str(value)[:60]}.")
    return float(value)


def _entry(section: str, given: Any, key: str) -> Table:
    if not isinstance(given, Mapping) and section != "states":
        given = {"value": given}
    _known(_mapping(given, key), FIELDS[section], f"{key}.")
    entry: Table = {}
    for field, value in given.items():
        at = f"{key}.{field}"
        if field in _LABELS:
            entry[field] = _text(value, at)
        elif field in ("free", "per_record"):
            entry[field] = _truth(value, at)
        elif field == "hold" or (field, section) == ("noise", "outputs"):
            entry[field] = _choice(value, at)
        elif field == "prior":
            entry[field] = _prior(_mapping(value, at), at)
        elif field == "noise":
            entry[field] = {str(w): _term(x, f"{at}.{w}") for w, x in _mapping(value, at).items()}
        elif not (isinstance(value, float) and (field, value) in _NO_BOUND):
            entry[field] = (number if section in ("parameters", "inputs") else _term)(value, at)
    needed = "drift" if section == "states" else "value"
    if needed not in entry and section != "inputs":
        raise InputError(f"{key}.{needed} is missing.")
    if "noise_sd" in entry and "noise_intensity" in entry:
        raise InputError(f"{key} has both noise_sd and noise_intensity; keep one.")
    for field in ("initial_sd", "noise_sd", "noise_intensity"):
        if isinstance(entry.get(field), float) and entry[field] < 0:
            raise InputError(f"{key}.{field} cannot be negative.")
    if section == "parameters":
        low, high = entry.get("min", -math.inf), entry.get("max", math.inf)
        if not low <= entry["value"] <= high:
            raise InputError(f"{key} is {entry['value']:g}, outside min {low:g} and max {high:g}.")
    if section == "states":
        entry.setdefault("initial", 0.0)
    if section == "outputs":
        _check_noise(entry, key)
    if entry.get("hold") == "impulse" and entry.get("value"):
        raise InputError(f"{key} is an impulse, which has no standing value; use [[events]].")
    return entry


def _check_noise(output: Table, key: str) -> None:
    kind = output.get("noise", "normal")
    unsuited = {
        "normal": ["dof"],
        "student": ["noise_intensity"],
        "lognormal": ["noise_intensity", "dof", "period"],
        "poisson": ["noise_sd", "noise_intensity", "dof", "period"],
    }
    for field in (x for x in unsuited[kind] if x in output):
        raise InputError(f"{key}.{field} does not go with {kind} noise.")
    if kind == "student":
        output.setdefault("dof", 4.0)
    for field in ("dof", "period"):
        if isinstance(output.get(field), float) and output[field] <= 0:
            raise InputError(f"{key}.{field} must be positive.")


def _lookup(name: str, given: Mapping[str, Any]) -> Table:
    key = f"tables.{name}"
    if name in FUNCTIONS:
        raise InputError(f"{key}: that is the name of a function.")
    _known(given, ("x", "y", "file", "smooth", "ends", *_LABELS), f"{key}.")
    with naming(key):
        given = inlined(given) if "file" in given else given
    for axis in "xy":
        if not isinstance(given.get(axis), list | tuple | range | np.ndarray):
            raise InputError(f'{key}.{axis} must be a list of numbers, or give file = "NAME.csv".')
    x = [number(value, f"{key}.x") for value in given["x"]]
    y = [_term(v if isinstance(v, str | Real) else str(v), f"{key}.y") for v in given["y"]]
    with naming(key):
        entry: Table = dict(zip("xy", in_order(x, y), strict=True))
    readers = {"smooth": _truth, "ends": _choice, "unit": _text, "description": _text}
    return entry | {x: read(given[x], f"{key}.{x}") for x, read in readers.items() if x in given}


def _events(given: Any, states: Table) -> list[Table]:
    if not isinstance(given, list | tuple) or len(given) > _MOST_EVENTS:
        raise InputError(f"events must be a list of up to {_MOST_EVENTS}, each under [[events]].")
    events = []
    for count, event in enumerate(given, 1):
        key = f"events.{count}"
        _known(_mapping(event, key), ("time", "set", "description"), f"{key}.")
        for field in {"time", "set"} - event.keys():
            raise InputError(f"{key}.{field} is missing.")
        for name in _mapping(event["set"], f"{key}.set").keys() - states.keys():
            raise InputError(f"{key}.set: there is no state {name!r}.{nearest(name, states)}")
        changes = {name: _term(x, f"{key}.set.{name}") for name, x in event["set"].items()}
        label = {x: _text(event[x], f"{key}.{x}") for x in ("description",) if x in event}
        events.append(label | {"time": _term(event["time"], f"{key}.time"), "set": changes})
    return events


def _time_unit(given: Any) -> str:
    seconds = TIME_UNITS.get(_text(given, "time_unit")) or seconds_in(given)
    for name, length in TIME_UNITS.items():
        if length == seconds:
            return name
    raise InputError(f"time_unit must be one of {', '.join(TIME_UNITS)}, not {given[:60]!r}.")


def _truth(value: Any, key: str) -> bool:
    if str(value).lower() not in ("true", "false"):
        raise InputError(f"{key} must be true or false.")
    return str(value).lower() == "true"


def _choice(value: Any, key: str) -> str:
    choices, word = _CHOICES[key.rpartition(".")[2]], str(value).lower().replace("-", "")
    if word not in choices:
        raise InputError(f"{key} must be one of {', '.join(choices)}, not {str(value)[:60]!r}.")
    return word


_NO_BOUND = (("min", -math.inf), ("max", math.inf))


def _prior(given: Mapping[str, Any], key: str) -> Table:
    _known(given, ("mean", "sd", "median", "factor"), f"{key}.")
    prior = {field: number(value, f"{key}.{field}") for field, value in given.items()}
    normal = prior.keys() == {"mean", "sd"} and prior["sd"] > 0
    positive = prior.keys() == {"median", "factor"} and prior["median"] > 0 and prior["factor"] > 1
    if not (normal or positive):
        raise InputError(f"{key} must hold mean and sd > 0, or median > 0 and factor > 1.")
    return prior


def _term(value: Any, key: str) -> Any:
    if isinstance(value, str):
        try:
            plain = float(value) if value.isascii() and "_" not in value else math.nan
        except ValueError:
            return value
        return plain if math.isfinite(plain) else value
    return value if isinstance(value, ca.SX | ca.MX) else number(value, key)


def _print_symbolic(table: Table, taken: Mapping[str, str]) -> None:
    places = [(x, field) for _, x, field in terms(table) if isinstance(x[field], ca.SX | ca.MX)]
    if places:
        texts, definitions = as_text([holder[field] for holder, field in places], taken)
        for (holder, field), text in zip(places, texts, strict=True):
            holder[field] = _term(text, field)
        table["define"].update(definitions)


def _claim(name: Any, section: str, owners: dict[str, str]) -> None:
    key = f"{section}.{str(name)[:60]}"
    if not isinstance(name, str) or not re.fullmatch(NAME, name) or len(name) > 100:
        raise InputError(f"{key}: a name is up to 100 letters, digits and _, with no digit first.")
    if name in ("t", "pi") or (name == "time" and section not in ("parameters", "define")):
        raise InputError(f"{key}: the name {name} is reserved.")
    if name in owners:
        raise InputError(f"{key}: the name is already used in {owners[name]}.")
    owners[name] = section


def _case(table: Table, case: Mapping[str, Any], key: str) -> Table:
    for name, value in _flat(case):
        with naming(key):
            _place(table, name, probe=True)
        if not isinstance(value, str | int | float):
            raise InputError(f"{key}.{name} must be a number or text.")
    return dict(_flat(case))


def _place(table: Table, key: str, probe: bool = False) -> tuple[Table, str]:
    name, _, field = key.partition(".")
    if name in table["define"] and not field:
        return table["define"], name
    section = next((x for x in FIELDS if name in table[x]), None)
    if section is None and key in _CLOCK:
        return table, key
    if section is None:
        known = [x for each in (*FIELDS, "define") for x in table[each]]
        raise InputError(f"unknown name {key[:60]!r}.{nearest(name, known)}")
    entry = table[section][name]
    if not field and section in ("parameters", "inputs"):
        return entry, "value"
    field, _, inner = field.partition(".")
    tables = ("noise",) if section == "states" else ("prior",)
    nested = field in tables
    if field not in FIELDS[section] or bool(inner) != nested:
        valid = [f"{name}.{x}{'.NAME' * (x in tables)}" for x in FIELDS[section]]
        wanted = key if field else f"{name}.{'initial' if section == 'states' else 'noise_sd'}"
        raise InputError(f"{key[:60]!r} cannot be set.{nearest(wanted, valid)}")
    return ({} if probe else entry.setdefault(field, {}), inner) if nested else (entry, field)


def _flat(changes: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in changes.items():
        if isinstance(value, Mapping) and prefix.count(".") < 3:
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _known(given: Mapping[str, Any], valid: tuple[str, ...], prefix: str) -> None:
    for key in given:
        if key not in valid:
            hint = nearest(str(key), valid)
            hint = " It belongs at the top of the file." if key in _CLOCK else hint
            raise InputError(f"unknown key {prefix}{str(key)[:60]}.{hint}")


def _mapping(value: Any, key: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{key} must be a table of names, such as {{ name = ... }}.")
    return value


def _text(value: Any, key: str) -> str:
    if not isinstance(value, str):
        raise InputError(f"{key} must be text in quotes.")
    return value
