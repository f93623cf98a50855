"""xarray's datasets and arrays as tables, with time as the CF conventions write it."""

import itertools
import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from ident.errors import InputError
from ident.records.clock.stamp_shapes import as_bytes
from ident.records.clock.stamps import read_stamps
from ident.records.clock.zones import elapsed
from ident.records.limits import check_shape
from ident.records.names import positions
from ident.records.options import Options
from ident.records.table import Column, SpectraError, Table
from ident.records.tabulate.arrays import Unread, as_text, column_of, state_rate, table_of
from ident.records.vocabulary import mentions_frequency, names_time, seconds_in
from ident.text import listing

_SINCE = re.compile(r"\s*(\w+) +since +(.*)", re.IGNORECASE)


def dataset_table(dataset: Any, options: Options) -> Table:
    """The variables along time. One with more dimensions is a channel for each of their labels."""
    if not hasattr(dataset, "data_vars"):
        array = dataset
        dataset = array.to_dataset(name="ch" if array.name is None else array.name)
        dataset.attrs = array.attrs
    clock, along = _time_axis(dataset, options)
    names = [name for name, v in dataset.data_vars.items() if along in v.dims and name != clock]
    bounds = dataset[clock].attrs.get("bounds") if clock else None
    names = [name for name in names if name != bounds]
    others = [x for x, v in dataset.data_vars.items() if v.size > 1 and along not in v.dims]
    if options.variable is not None:
        names = [
            names[i] for i in positions(options.variable, [*map(str, names)], (), "--variable")
        ]
    length = dataset.sizes[along]
    check_shape(length, 1 + sum(dataset[name].size // max(length, 1) for name in names))
    columns = [column for name in names for column in _channels(dataset[name], along, options)]
    time, origin = _time_column(dataset[clock], options) if clock else (None, None)
    table = table_of([time, *columns] if time else columns)
    table.origin, table.timed = origin, time is not None
    if others and options.variable is None:
        table.warnings.append(f"Left out {listing(others)}, not along {along}.")
    if time is None:
        scalars = {str(k): v.values for k, v in dataset.variables.items() if not v.ndim}
        own = {k: v for name in names for k, v in dataset[name].attrs.items()}
        state_rate(table, scalars | dataset.attrs | own, options)
    return table


def _time_axis(dataset: Any, options: Options) -> tuple[Any, Any]:
    """The variable that holds time, or None, and the dimension along which the samples lie."""

    def merit(name: Any) -> tuple[bool, bool, int]:
        variable = dataset[name]
        stamped = variable.dtype.kind in "Mm" or _SINCE.match(str(variable.attrs.get("units")))
        named = variable.attrs.get("axis") == "T" or names_time(str(name))
        own = name in dataset.coords
        return (
            name == options.time,
            bool(stamped or (named and (own or len(name) > 1))),
            variable.size + own,
        )

    if not dataset.sizes:
        raise InputError("it holds no vector or matrix of numbers.")
    vectors = [name for name, v in dataset.variables.items() if v.ndim == 1]
    clock = max(vectors, key=merit, default=None)
    if clock is not None and any(merit(clock)[:2]):
        return clock, dataset[clock].dims[0]
    along = max(dataset.sizes, key=lambda name: (names_time(str(name)), dataset.sizes[name]))
    if mentions_frequency(f"{along} {dataset[along].attrs.get('units', '')}"):
        raise SpectraError(f"functions of {along}")
    return None, along


def _channels(variable: Any, along: Any, options: Options) -> Iterator[Column | Unread]:
    others = [name for name in variable.dims if name != along]
    values = variable.transpose(*others, along).values.reshape(-1, variable.sizes[along])
    labels = itertools.product(*(map(as_text, variable[name].values) for name in others))
    for label, cells in zip(labels, values, strict=True):
        column = column_of(
            " ".join([str(variable.name), *label * (len(values) > 1)]), cells, options
        )
        if isinstance(column, Column):
            column.unit = as_text(variable.attrs.get("units", column.unit))
        yield column


def _time_column(variable: Any, options: Options) -> tuple[Column | Unread, str | None]:
    """Time from its first value on, and that value's stamp if the units say "since" a date."""
    (column,) = _channels(variable, variable.dims[0], options)
    if not isinstance(column, Column) or not (since := _SINCE.match(column.unit)):
        return column, None
    unit_s = seconds_in(since[1])
    known = np.flatnonzero(np.isfinite(column.cells))
    if unit_s is None or not len(known):
        raise InputError(f"the time {column.name}, in {column.unit!r}, has no length in seconds.")
    first = variable.values[known].min()
    column.unit = "s"
    column.cells = (variable.values - first) * unit_s
    if variable.dtype == np.float64 and unit_s > 1:  # a fraction of a day is rarely exact
        column.cells = np.round(column.cells, 3 if abs(first) * unit_s > 1e8 else 6)
    zero = elapsed(read_stamps(as_bytes([since[2].strip()])), "UTC")[1]
    calendar = str(variable.attrs.get("calendar", "standard")).lower()
    if not zero or "T" not in zero or not re.search("standard|gregorian", calendar):
        return column, None
    return column, (
        datetime.fromisoformat(zero) + timedelta(seconds=float(first) * unit_s)
    ).isoformat()
