"""Finding the column or columns that hold time."""

import re
from collections.abc import Iterator

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.records.clock.stamp_shapes import shape_of
from ident.records.clock.stamps import read_stamps
from ident.records.names import positions
from ident.records.options import Options
from ident.records.table import Column, Table
from ident.records.vocabulary import (
    mentions_frequency,
    mentions_time,
    names_time,
    seconds_in,
    unit_of_time,
    words,
)

_PARTS = ("year|yyyy|yr", "month|mon|mo", "day|dd", "hours?|hh|hr", "min(utes?)?", "sec(onds?)?|ss")
_COUNTER = re.compile(
    r"(index|idx|i|k|n|no|nr|num|number|id|row|samples?|count(er)?"
    r"|packet|frame|record|scan|seq(uence)?|points?|unnamed| )*"
)


def time_columns(table: Table, options: Options) -> tuple[tuple[int, ...], list[str]]:
    """The positions of the time columns, empty if there are none, and warnings about the choice."""
    columns = table.columns
    if options.time is not None:
        if options.time in table.text_columns:
            raise InputError(f"--time {options.time!r} holds neither numbers nor known stamps.")
        names, units = [c.name for c in columns], [c.unit for c in columns]
        return tuple(positions(options.time, names, units, "--time")), []
    if table.timed or table.settled:
        return (0,), []
    candidates = list(_declared(columns))
    if candidates:
        advancing = (c for c in candidates if len(c) > 1 or _advance(columns[c[0]]) > 0.8)
        return next(advancing, candidates[0]), []
    if options.rate_hz or len(columns) < 2 or len(table) < 3:
        return (), []
    for position, column in enumerate(columns):
        hinted = (len(column.name) > 1 and mentions_time(column.name)) or seconds_in(column.unit)
        counter = column.named and _COUNTER.fullmatch(" ".join(words(column.name)))
        if position < row_labels(table) or (counter and _counts(column)):
            continue
        if table.rate_hz and not (column.numeric and unit_at_rate(column.cells, table.rate_hz)):
            continue
        if is_frequency_axis(column):
            break
        steady = position in (0, len(columns) - 1) and _steady(column.cells)
        if (hinted and _advance(column) > 0.9) or (steady and (not column.unit or hinted)):
            return (position,), [
                f"Took the rising column {column.name} for time; --time or --rate overrides this."
            ]
    return (), []


def row_labels(table: Table) -> int:
    """1 if the first column only numbers the rows, as a saved data frame's index does; else 0."""
    if not table.columns:
        return 0
    first, *rest = table.columns
    if table.rate_hz and rest and first.numeric and not table.timed and not table.settled:
        steps = np.diff(first.cells)
        plain = not first.named or _COUNTER.fullmatch(
            " ".join(words(first.name)).replace("x", "i", first.name in "xX")
        )
        if (
            plain
            and len(steps) > 2
            and np.median(steps) == 1
            and ((steps >= 1) & (steps % 1 == 0)).all()
        ):
            return 1
    nameless = not first.named or first.name in ("row", "Unnamed: 0")
    return int(nameless and first.numeric and any(c.named for c in rest) and _counts(first))


def other_clocks(table: Table, time_at: tuple[int, ...]) -> list[int]:
    """The columns besides `time_at` that also tell the time, and so are no signals."""
    if table.settled:
        return []
    main = table.columns[time_at[0]] if time_at else None
    others = ((i, column) for i, column in enumerate(table.columns) if i not in time_at)
    return [i for i, column in others if not column.numeric or _is_clock(column, main)]


def _is_clock(column: Column, main: Column | None) -> bool:
    """A temperature T, a level h and a state of charge SOC may rise too, so names must be plain."""
    name, cells = column.name.rpartition(".")[2], column.cells
    plain = [x for x in words(name) if len(x) > 2 and x != "soc"]
    if any(map(mentions_time, plain)) or name == "tout" or (len(name) > 1 and seconds_in(name)):
        steps = np.sign(np.diff(cells[np.isfinite(cells)]))
        one_way = abs(steps.sum()) > 0.9 * np.count_nonzero(steps) > 2
        return bool(one_way and (names_time(name) or _advance(column) > 0.9))
    if re.fullmatch(r"ts?[_ ]?\d*", name) and not column.unit:
        return main is not None and words(main.name)[-1:] == words(name) and _steady(cells)
    if seconds_in(column.unit) or (names_time(name) and name[0] == "t" and unit_of_time(name, "")):
        steps = np.diff(cells[np.isfinite(cells)])
        return _steady(cells) and bool(np.ptp(np.quantile(steps, [0.2, 0.8])) < 0.2 * steps.mean())
    copy = (
        main is not None and main.numeric and len(cells) > 8 and np.array_equal(cells, main.cells)
    )
    return bool(copy and np.ptp(np.diff(cells)) > 1e-6 * np.ptp(cells))  # an even one may be a ramp


def is_frequency_axis(column: Column) -> bool:
    """Whether a column is named as a frequency and sweeps over a range, as that of a spectrum."""
    if not column.numeric or not mentions_frequency(f"{column.name} {column.unit}"):
        return False
    cells = column.cells
    return bool(len(cells) > 8 and (np.diff(cells) > 0).all() and cells[-1] > 2 * cells[0] >= 0)


def unit_at_rate(cells: Array, rate_hz: float) -> float | None:
    """The unit of time, from seconds to nanoseconds, in which `cells` advance at this rate."""
    steps = np.diff(cells[:5000])
    step = (
        np.mean(steps[steps < 3 * np.median(steps) + 1])
        if np.isfinite(steps).all() and len(steps)
        else 0
    )
    units = (1.0, 1e-3, 1e-6, 1e-9)
    return next((unit for unit in units if abs(step * unit * rate_hz - 1) < 0.05), None)


def _counts(column: Column) -> bool:
    return bool(len(column.cells) > 1 and np.all(np.diff(column.cells[:1000]) == 1))


def _declared(columns: list[Column]) -> Iterator[tuple[int, ...]]:
    """Columns that are time by their form or by their name, best first."""
    forms = {i: _form(column.cells) for i, column in enumerate(columns) if not column.numeric}
    dates = [i for i, form in forms.items() if form == "date"]
    clocks = [i for i, form in forms.items() if form == "clock"]
    stamped: list[tuple[int, ...]] = [(i,) for i, form in forms.items() if form == "full"]
    stamped.sort(key=lambda found: not names_time(columns[found[0]].name))
    stamped += [(dates[0], clocks[0])] if dates and clocks else [(i,) for i in clocks]
    numeric = [i for i, column in enumerate(columns) if column.numeric]
    fractions = [i for i in numeric if _is_millisecond(columns[i])]
    for found in stamped:
        coarse = fractions and _advance(columns[found[-1]]) < 0.8
        yield (*found, fractions[0]) if coarse else found
    if dates:
        yield from (
            (dates[0], i) for i in numeric if _restarts_daily(columns[i], columns[dates[0]])
        )
    hours = [i for i in numeric if seconds_in(columns[i].name) == 3600 and len(columns[i].name) > 1]
    if dates and hours and not (columns[hours[0]].cells > 24).any():
        yield dates[0], hours[0]
    parts: list[int] = []
    for pattern in _PARTS:
        matches = [i for i in numeric if re.fullmatch(pattern, columns[i].name, re.IGNORECASE)]
        if not matches:
            break
        parts.append(matches[0])
    if len(parts) >= 3:
        yield tuple(parts)
    for position in numeric:
        name = columns[position].name.rpartition(".")[2] or columns[position].name
        alone = seconds_in(name) and len(name) > 1
        sure = (names_time(name) or name == "tout") and len(name) > 3 and not re.search(r"\d", name)
        if sure or ((names_time(name) or alone) and _rises(columns[position], name == "t")):
            yield (position,)
    for position in numeric:
        column = columns[position]
        if mentions_time(column.name) and seconds_in(column.unit) and _advance(column) > 0.9:
            yield (position,)
    yield from ((i,) for i in dates)


def _rises(column: Column, lenient: bool) -> bool:
    """Tells a time from, say, a temperature called T, which may also rise but not steadily."""
    cells = column.cells
    if lenient:
        return (
            _advance(column) > 0.4
            or bool(np.ptp(cells) and (np.diff(cells) >= 0).all())
            or len(cells) < 2
        )
    if len(column.name) > 2 or seconds_in(column.unit):
        return _advance(column) > 0.8
    return not column.unit and _steady(cells)


def _restarts_daily(column: Column, date: Column) -> bool:
    """Whether a time with a stated unit falls back just where the date changes."""
    if not (names_time(column.name) and unit_of_time(column.name, column.unit)):
        return False
    new_day = date.cells[1:] != date.cells[:-1]
    return bool(new_day.any() and np.array_equal(np.diff(column.cells) < 0, new_day))


def _is_millisecond(column: Column) -> bool:
    return seconds_in(column.name) == 1e-3 and not (column.cells >= 1000).any()


def _form(cells: Array) -> str:
    if cells.dtype.kind == "M":
        some = cells[~np.isnat(cells)][:1000]
        return "date" if (some == some.astype("M8[D]")).all() else "full"
    sample = cells[:: max(1, len(cells) // 25) | 1]
    shapes = [shape for cell in sample if (shape := shape_of(cell.decode()))]
    if 2 * sum(shape.dated for shape in shapes) < len(shapes):
        return "clock"
    return "full" if any(shape.timed for shape in shapes) else "date"


def _advance(column: Column) -> float:
    """The net share of early rows at which the column moves in its main direction."""
    cells = column.cells[:5000]
    if column.numeric:
        known = cells[np.isfinite(cells)]
    elif cells.dtype.kind == "S":
        return float(np.mean(cells[1:] != cells[:-1])) if len(cells) > 1 else 1.0
    else:
        stamps = read_stamps(cells)
        known = stamps.wall[stamps.valid]
    return abs(float(np.sign(np.diff(known)).mean())) if len(known) > 1 else 0.0


def _steady(cells: Array) -> bool:
    steps = np.diff(cells[np.isfinite(cells)])
    if len(steps) < 2 or np.mean(steps > 0) < 0.95:
        return False
    low, high = np.quantile(steps, [0.1, 0.6])
    return bool(high <= 2.01 * low)
