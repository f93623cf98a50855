"""Arrays and named arrays as tables."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.records.limits import check_shape
from ident.records.names import positions
from ident.records.options import Options
from ident.records.table import Column, Table
from ident.records.text.cells import TRANSPOSED, cells_table
from ident.records.vocabulary import name_and_unit, names_time
from ident.text import listing, unique

_RATE = re.compile(r"fs|sr|(sampl(e|ing)_?)?rate(_?hz)?|sampl(e|ing)_?freq(uency)?", re.IGNORECASE)
_STEP = re.compile(r"dt|ts|sampl(e|ing)_?(time|period|interval)", re.IGNORECASE)


def array_table(given: Any, options: Options) -> Table:
    """A vector, a matrix or a structured array. Plain columns are named ch0, ch1 and so on."""
    try:
        array = np.asanyarray(given)
        array = array.astype(float) if array.dtype.kind == "O" else array
    except (TypeError, ValueError):
        raise InputError("it is not a rectangular array of numbers.") from None
    if array.dtype.names:
        return variables_table({name: array[name] for name in array.dtype.names}, options)
    array, warnings = _upright(array, None, options)
    check_shape(*array.shape)
    columns = [column_of(f"ch{i}", cells, options) for i, cells in enumerate(array.T)]
    return table_of([column and replace(column, named=False) for column in columns], [], warnings)


def variables_table(variables: Mapping[str, Any], options: Options) -> Table:
    """The variables as long as the time vector, or as the longest, side by side."""
    arrays = {str(name): _squeezed(name, value) for name, value in variables.items()}
    series = {k: a for k, a in arrays.items() if a.ndim in (1, 2) and a.dtype.kind in "biufcMmUO"}
    if not series:
        raise InputError("it holds no vector or matrix of numbers.")
    times = [k for k, a in series.items() if a.ndim == 1 and (k == options.time or _is_time(k, a))]
    names = list(series)
    if options.variable is not None:
        names = [names[i] for i in positions(options.variable, names, (), "--variable")]
        times = [name for name in times if len(series[name]) in series[names[0]].shape]
    paired = [t for t in times if any(len(series[t]) in series[k].shape for k in names if k != t)]
    if paired:
        length = max(len(series[name]) for name in paired)
    else:
        length = max(len(_upright(series[name], None, options)[0]) for name in names)
    chosen = [name for name in dict.fromkeys([*paired, *names]) if length in series[name].shape]
    others = [name for name in names if name not in chosen]
    if others and options.variable is not None:
        raise InputError(f"--variable {listing(others)} differs in length from {chosen[0]}.")
    check_shape(length, sum(series[name].size // max(length, 1) for name in chosen))
    labels, columns = [], []
    for name in chosen:
        array = _upright(series[name], length, options)[0]
        for i, cells in enumerate(array.T):
            labels.append(name if array.shape[1] == 1 else f"{name}_{i}")
            columns.append(column_of(labels[-1], cells, options))
    table = table_of(columns, labels, [])
    if others:
        table.warnings.append(
            f"Read {listing(chosen)} and not {listing(others)}, of other lengths; "
            "--variable picks others."
        )
    if not paired and not options.rate_hz:
        _stated_rate(table, arrays)
    return table


def _squeezed(name: str, value: Any) -> Array:
    try:
        return np.squeeze(np.asanyarray(value))
    except ValueError:
        raise InputError(f"{name} is not a rectangular array of numbers.") from None


def _is_time(name: str, array: Array) -> bool:
    return array.dtype.kind in "Mm" or name == "tout" or names_time(name.rpartition(".")[2])


def _stated_rate(table: Table, arrays: Mapping[str, Array]) -> None:
    for name, array in arrays.items():
        short = name.rpartition(".")[2]
        usable = array.ndim == 0 and array.dtype.kind in "iuf" and 0 < array < np.inf
        if usable and (_RATE.fullmatch(short) or _STEP.fullmatch(short)):
            table.rate_hz = float(array) if _RATE.fullmatch(short) else 1 / float(array)
            table.warnings.append(f"Took the rate, {table.rate_hz:g} Hz, from variable {name}.")
            return


def _upright(array: Array, length: int | None, options: Options) -> tuple[Array, list[str]]:
    """`array` as samples by channels: time runs along the axis of this `length`, or the longer."""
    array = np.squeeze(array) if array.ndim > 2 else array
    if array.ndim not in (1, 2) or not array.size:
        raise InputError(f"an array of shape {array.shape} is not samples by channels.")
    if array.ndim == 1:
        return array[:, None], []
    rows, columns = array.shape
    if length is not None and rows != columns:
        return (array if rows == length else array.T), []
    if options.channels_in:
        return (array.T if options.channels_in == "rows" else array), []
    return (array.T, [TRANSPOSED] if rows > 1 else []) if columns > rows else (array, [])


def column_of(label: str, cells: Array, options: Options) -> Column | None:
    """The column that `cells` make; None if they are text."""
    name, unit = name_and_unit(label)
    kind = cells.dtype.kind
    if kind == "c":
        raise InputError(f"{name} is complex. Give its real and imaginary parts, or its magnitude.")
    if kind == "M":
        return Column(name, unit, cells)
    if kind == "m":
        return Column(name, "s", cells / np.timedelta64(1, "s"))
    if kind in "biuf":
        return Column(name, unit, np.ma.filled(cells.astype(float, copy=False), np.nan))
    texts = [
        [str(cell.decode("latin-1") if kind == "S" else cell).strip() or "NaN"] for cell in cells
    ]
    try:
        table = cells_table(texts, replace(options, header_rows=0, channels_in="columns"))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if not table.columns or len(table) != len(cells):
        return None
    found = table.columns[0]
    warnings = [text.replace("ch0", name) for text in table.warnings + found.warnings]
    return Column(name, unit or found.unit, found.cells, warnings=warnings)


def table_of(columns: list[Column | None], labels: list[str], warnings: list[str]) -> Table:
    kept = [column for column in columns if column]
    for column, name in zip(kept, unique(column.name for column in kept), strict=True):
        column.name = name
    text = [label for label, column in zip(labels, columns, strict=False) if column is None]
    return Table(kept, warnings, text)
