"""Tables that give each group of channels a time column of its own: time, a, time, b."""

import numpy as np

from ident.records.clock.seconds import Timing, stated_unit
from ident.records.clock.time_columns import other_clocks, row_labels, time_columns
from ident.records.clock.window import origin_moment
from ident.records.options import Options
from ident.records.table import Table
from ident.records.tabulate.traces import Trace, traces_table
from ident.records.vocabulary import words
from ident.text import listing


def unpaired(table: Table, options: Options, timing: Timing) -> Table | None:
    """Each channel on the clock to its left, if like clocks head groups of channels and differ."""
    if table.settled or options.rate_hz or options.time is not None:
        return None
    time_at = time_columns(table, options)[0]
    if len(time_at) != 1:
        return None
    columns, clocks = table.columns, sorted([*time_at, *other_clocks(table, time_at)])
    ends = [*clocks[1:], len(columns)]
    sizes = {end - at - 1 for at, end in zip(clocks, ends, strict=True)}
    spellings = {tuple(words(columns[at].name.rpartition(".")[2])[:1]) for at in clocks}
    if len(clocks) < 2 or clocks[0] != row_labels(table) or 0 in sizes:
        return None
    if len({columns[at].numeric for at in clocks}) > 1 or min(len(sizes), len(spellings)) > 1:
        return None
    read = [timing((at,)) for at in clocks]
    origin = read[0][1]
    if any(bool(own) != bool(origin) for _, own, _ in read):
        return None
    times = [time + _seconds_after(origin, own) for time, own, _ in read]
    if all(np.array_equal(time, times[0], equal_nan=True) for time in times):
        return None
    overlap = max(map(np.nanmin, times)) < min(map(np.nanmax, times))
    if len(spellings) > 1 and not overlap:  # the same instants, counted another way
        return None
    traces = [
        Trace(column.name, column.unit, column.cells, time=time, lines=table.lines)
        for at, end, time in zip(clocks, ends, times, strict=True)
        for column in columns[at + 1 : end]
    ]
    notes = [text for _, _, doubts in read for text in doubts]
    notes += [text for column in columns for text in column.warnings]
    notes.append("Gave each channel the time column to its left; --time gives them all one.")
    notes += [f"Left out the text in {listing(table.text_columns)}."] * bool(table.text_columns)
    common = traces_table(traces, options, origin)
    common.time_unit_s = stated_unit(table, time_at, options)
    common.warnings[:0] = [*table.warnings, *dict.fromkeys(notes)]
    return common


def _seconds_after(origin: str | None, other: str | None) -> float:
    if not origin or not other:
        return 0.0
    moments = [origin_moment(origin), origin_moment(other)]
    if not all(moment.tzinfo for moment in moments):
        moments = [moment.replace(tzinfo=None) for moment in moments]
    return (moments[1] - moments[0]).total_seconds()
