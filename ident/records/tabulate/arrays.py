"""Arrays and named arrays as tables."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.records.clock.rates import stated_rate
from ident.records.limits import check_shape
from ident.records.names import positions
from ident.records.options import Options
from ident.records.table import Column, Labels, Table, as_array, reasons, refuse_unread
from ident.records.text.cells import TRANSPOSED, cells_table
from ident.records.text.column_kinds import profile_of
from ident.records.vocabulary import name_and_unit, names_time, tidy
from ident.text import listing, unique

_COMPLEX = "complex"


class Unread(NamedTuple):
    """A variable that cannot be a channel, and why. `labels` are its cells if it is text."""

    name: str
    reason: str
    labels: Labels | None = None


def array_table(given: Any, options: Options) -> Table:
    """A vector, a matrix or a structured array. Plain columns are named ch0, ch1 and so on."""
    try:
        array = as_array(given)
        array = array.astype(float) if array.dtype.kind == "O" else array
    except (TypeError, ValueError):
        raise InputError("it is not a rectangular array of numbers.") from None
    if array.dtype.names:
        return variables_table({name: array[name] for name in array.dtype.names}, options)
    array, warnings = _upright(array, None, options)
    check_shape(*array.shape)
    table = table_of([column_of(f"ch{i}", cells, options) for i, cells in enumerate(array.T)])
    table.columns = [replace(column, named=False) for column in table.columns]
    table.warnings += warnings
    return table


def variables_table(variables: Mapping[str, Any], options: Options) -> Table:
    """The variables as long as the time vector, or as the longest, side by side."""
    arrays, unread = _sorted_out(variables)
    series = {name: array for name, array in arrays.items() if array.ndim}
    names = list(series)
    if options.variable is not None:
        refuse_unread(options.variable, unread)
        bare = [name_and_unit(name)[0] for name in names]
        names = [names[i] for i in positions(options.variable, bare, (), "--variable")]
    if not names:
        raise InputError(f"it holds no vector or matrix of real numbers{reasons(unread)}.")
    length, chosen = _side_by_side(series, names, options)
    others = [name for name in names if name not in chosen]
    if others and options.variable is not None:
        raise InputError(f"--variable {listing(others)} differs in length from {chosen[0]}.")
    check_shape(length, sum(series[name].size // max(length, 1) for name in chosen))
    table = table_of([c for name in chosen for c in _columns(name, series[name], length, options)])
    table.unread |= unread if options.variable is None else {}
    if others:
        table.warnings.append(
            f"Read {listing(chosen)} and not {listing(others)}, of other lengths; "
            "--variable picks others."
        )
    if not any(_is_time(name, series[name], options) for name in chosen):
        state_rate(table, arrays, options)
    return table


def _sorted_out(variables: Mapping[str, Any]) -> tuple[dict[str, Array], dict[str, str]]:
    """The variables that may be read, squeezed, and the reason for each that may not."""
    arrays, unread = {}, {}
    for name, value in variables.items():
        if isinstance(value, Unread):
            unread[str(name)] = value.reason
            continue
        try:
            array = np.squeeze(as_array(value))
        except ValueError:
            raise InputError(f"{name} is not a rectangular array of numbers.") from None
        if array.ndim and array.size and array.dtype.kind in "cV":
            unread[str(name)] = _COMPLEX if array.dtype.kind == "c" else "not plain numbers"
        elif array.size:
            arrays[str(name)] = array
    return arrays, unread


def _side_by_side(
    series: Mapping[str, Array], names: list[str], options: Options
) -> tuple[int, list[str]]:
    """The number of samples, and the variables of that length with each struct's time first."""
    times = [name for name, array in series.items() if _is_time(name, array, options)]
    if options.variable is not None:
        times = [name for name in times if len(series[name]) in series[names[0]].shape]
    paired = [t for t in times if any(len(series[t]) in series[k].shape for k in names if k != t)]
    if paired:
        length = max(len(series[name]) for name in paired)
    else:
        flat = [name for name in names if series[name].ndim <= 2] or names
        length = max(len(_upright(series[name], None, options)[0]) for name in flat)
    paired = [name for name in paired if len(series[name]) == length]
    own_time = {name.rpartition(".")[0]: name for name in reversed(paired)}
    order = [x for name in names for x in (own_time.get(name.rpartition(".")[0], name), name)]
    return length, [x for x in dict.fromkeys([*paired[:1], *order]) if length in series[x].shape]


def _columns(label: str, array: Array, length: int, options: Options) -> list[Column | Unread]:
    if array.ndim > 2:
        array = np.moveaxis(array, array.shape.index(length), 0).reshape(length, -1)
    array = _upright(array, length, options)[0]
    if array.shape[1] == 1:
        return [column_of(label, array[:, 0], options)]
    name, unit = name_and_unit(label)
    return [column_of(f"{name}_{i} [{unit}]", cells, options) for i, cells in enumerate(array.T)]


def _is_time(label: str, array: Array, options: Options) -> bool:
    name = name_and_unit(label)[0]
    short = name.rpartition(".")[2]
    named = name == options.time or short == "tout" or names_time(short)
    return array.ndim == 1 and (array.dtype.kind in "Mm" or named)


def state_rate(table: Table, scalars: Mapping[str, Any], options: Options) -> None:
    """Take the rate from the scalars with names such as fs and dt, if they agree on one."""
    rates = {}
    for name, value in scalars.items():
        number = np.squeeze(value)
        if not number.ndim and number.dtype.kind in "iuf" and 1e-30 < float(number) < 1e30:
            rates[name] = stated_rate(name.rpartition(".")[2], str(number))
    known = {name: rate for name, rate in rates.items() if rate}
    if options.rate_hz or not known:
        return
    name, rate = next(iter(known.items()))
    if not np.allclose(list(known.values()), rate, rtol=1e-3, atol=0):
        shown = listing(f"{name}: {rate:g} Hz" for name, rate in known.items())
        table.doubt = f"the rates that it states differ ({shown}). Give --variable and --rate."
    else:
        table.rate_hz, table.rate_source = rate, f"variable {name}"


def as_text(value: Any) -> str:
    """An attribute or a label as text, whether it was stored as bytes or in an array."""
    value = np.ravel(value)[0] if isinstance(value, np.ndarray) and value.size else value
    return tidy(value.decode(errors="replace") if isinstance(value, bytes) else str(value))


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


def column_of(label: str, cells: Array, options: Options) -> Column | Unread:
    """The column that `cells` make, if they are real numbers or stamps."""
    name, unit = name_and_unit(label)
    kind = cells.dtype.kind
    if kind == "c":
        return Unread(name, _COMPLEX)
    if kind == "M":
        return Column(name, unit, cells)
    if kind == "m":
        return Column(name, "s", cells / np.timedelta64(1, "s"))
    if kind in "biuf":
        return Column(name, unit, np.ma.filled(cells.astype(float, copy=False), np.nan))
    texts = [
        (cell.decode("latin-1") if isinstance(cell, bytes) else str(cell)).strip() or "NaN"
        for cell in cells
    ]
    if profile_of(texts[:: len(texts) // 600 + 1], name).kind == "text":
        return Unread(name, "text", Labels.of(texts))
    try:
        table = cells_table(
            [[text] for text in texts], replace(options, header_rows=0, channels_in="columns")
        )
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if not table.columns or len(table) != len(cells):
        return Unread(name, "text")
    found = table.columns[0]
    warnings = [text.replace("ch0", name) for text in table.warnings + found.warnings]
    return Column(name, unit or found.unit, found.cells, warnings=warnings)


def table_of(found: Sequence[Column | Unread]) -> Table:
    """The table of these columns, with their names made unique."""
    table = Table([])
    for item, name in zip(found, unique(item.name for item in found), strict=True):
        if isinstance(item, Column):
            table.columns.append(replace(item, name=name))
        elif item.reason == "text":
            table.text_columns[name] = item.labels
        else:
            table.unread[name] = item.reason
    return table
