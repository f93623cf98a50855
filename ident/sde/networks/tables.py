"""Reading and checking the tables of a network's machines and lines."""

import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ident.errors import InputError
from ident.records.text import dialect, numerals
from ident.sde.language.expressions import nearest
from ident.sde.language.text_files import read_text
from ident.text import naming

Row = dict[str, Any]

_MACHINE: Row = {
    **dict.fromkeys(["name", "inertia", "damping", "power"]),
    "voltage": 1.0,
    "conductance": 0.0,
    "imbalance_sd": 0.003,
    "imbalance_time": 1.0,
    "pmu": "yes",
}
_LINE: Row = {**dict.fromkeys(["from", "to", "reactance"]), "resistance": 0.0}
"""Each column's default; None where it is required."""
_POSITIVE = ("inertia", "voltage", "imbalance_time", "reactance")
_ANSWERS = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}
MOST_MACHINES = 150


def read_network(machines: Any, lines: Any) -> tuple[list[Row], list[Row]]:
    """The rows of both tables, with defaults filled in and names fit for use in expressions."""
    with naming(_title(machines, "machines")):
        nodes = _rows(machines, _MACHINE)
        names = [node["name"] for node in nodes]
        if not 2 <= len(names) <= MOST_MACHINES:
            raise InputError(f"a network has 2 to {MOST_MACHINES} machines, not {len(names)}.")
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"two machines are called {name}.")
        if not any(node["pmu"] for node in nodes):
            raise InputError("no machine has a PMU.")
    with naming(_title(lines, "lines")):
        edges = _rows(lines, _LINE)
        for number, edge in enumerate(edges, 1):
            for end in (edge["from"], edge["to"]):
                if end not in names:
                    raise InputError(f"row {number}: {end} is no machine.{nearest(end, names)}")
            if edge["from"] == edge["to"]:
                raise InputError(f"row {number}: the line joins {edge['to']} to itself.")
    return nodes, edges


def _title(table: Any, otherwise: str) -> str:
    return os.fspath(table) if isinstance(table, str | os.PathLike) else otherwise


def _rows(table: Any, columns: Row) -> list[Row]:
    if isinstance(table, str | os.PathLike):
        table = _file_rows(Path(table), columns)
    elif hasattr(table, "iloc"):
        table = (table.reset_index() if table.index.name else table).to_dict("records")
    if not isinstance(table, list | tuple) or not all(isinstance(x, Mapping) for x in table):
        raise InputError("give a CSV file, a DataFrame, or a list with a dict for each row.")
    rows = []
    for number, given in enumerate(table, 1):
        cells = {str(key).strip().lower(): str(value).strip() for key, value in given.items()}
        for key in cells:
            if key not in columns:
                raise InputError(f"unknown column {key[:60]!r}.{nearest(key, columns)}")
        with naming(f"row {number}"):
            rows.append({key: _cell(key, cells.get(key, ""), columns[key]) for key in columns})
    return rows


def _file_rows(path: Path, columns: Row) -> list[Row]:
    """The header is the first line that names two of the columns. Titles may stand above it."""
    lines = [x for x in read_text(path).splitlines() if x.strip(" \t,;")]
    lines = [x for x in lines if not dialect.is_remark(x)]
    if not lines:
        raise InputError("the file is empty.")
    words = ({x.strip(' "') for x in re.split("[,;\t]", line.lower())} for line in lines)
    lines = lines[next((i for i, x in enumerate(words) if len(x & columns.keys()) > 1), 0) :]
    separator = max(",;\t", key=lines[0].count)
    header, *body = (dialect.split(line, separator) for line in lines)
    titles = [x.strip().lower() for x in header if x.strip()]
    if len(set(titles)) < len(titles):
        raise InputError("two columns have the same name.")
    rows = []
    for number, cells in enumerate(body, 1):
        if len(cells) != len(header):
            raise InputError(f"row {number} has {len(cells)} cells, and the header {len(header)}.")
        rows.append({x: y for x, y in zip(header, cells, strict=True) if (x + y).strip()})
    return rows


def _cell(key: str, text: str, default: Any) -> Any:
    if text in ("", "nan", "None", "<NA>"):
        if default is None:
            raise InputError(f"{key} is missing.")
        text = str(default)
    if key in ("name", "from", "to"):
        return re.sub(r"\W", "_", re.sub(r"^(\d+)\.0$", r"\1", text))
    if key == "pmu":
        if (answer := _ANSWERS.get(text.lower().removesuffix(".0"))) is None:
            raise InputError(f"pmu must be yes or no, not {text[:60]!r}.")
        return answer
    value = numerals.number(text, "," if "," in text and "." not in text else ".")
    if value is None or not math.isfinite(value):
        raise InputError(f"{key} must be a number, not {text[:60]!r}.")
    if key in _POSITIVE and value <= 0:
        hint = " Every node is a rotating machine." if key == "inertia" else ""
        raise InputError(f"{key} must be above zero, not {text}.{hint}")
    if key != "power" and value < 0:
        raise InputError(f"{key} cannot be negative, as {text} is.")
    return value
