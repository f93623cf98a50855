"""Long tables, as historians and databases export them.

A *long* table has one value a row, and a *tag* that says which channel it belongs to. Its tags may
take turns at each time, follow each other in blocks, or be polled one after another.
"""

import re
from dataclasses import replace

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.records.clock.seconds import Timing, stated_unit
from ident.records.clock.time_columns import other_clocks, row_labels, time_columns
from ident.records.limits import MAX_CHANNELS
from ident.records.options import Options
from ident.records.table import Column, Table
from ident.records.tabulate.tags import (
    QUALITY,
    UNIT,
    VALUE,
    Key,
    find_keys,
    find_tags,
    is_named,
    joint_codes,
)
from ident.records.tabulate.traces import Trace, traces_table
from ident.records.vocabulary import name_and_unit, names_tag, words
from ident.text import counted, listing, unique

_BAD = re.compile(r"bad|invalid|not |fail|err|fault|timeout|offline|false|schlecht|no data", re.I)


def widened(table: Table, options: Options, timing: Timing) -> Table | None:
    """A long table with a column for each channel; None for any other table."""
    if table.settled or options.channels_in == "columns" or len(table) < 4:
        return None
    time_at, warnings = time_columns(table, options)
    if not time_at and not options.rate_hz and _repeats_in_order(table.columns[0]):
        time_at = (0,)
    clocks = other_clocks(table, time_at)
    keys = find_keys(table, {*time_at, *clocks, *range(row_labels(table))})
    timed = bool(time_at) and not options.rate_hz
    values = [
        c
        for i, c in enumerate(table.columns)
        if c.numeric and i not in (*time_at, *clocks) and i >= row_labels(table)
    ]
    if not (keys and values and (timed or options.rate_hz or table.rate_hz)):
        return None
    time, origin, doubts = timing(time_at) if timed else (None, None, [])
    if not (tags := find_tags(keys, values, time)):
        return None
    traces, notes = _long_traces(table, tags, keys, values, time, options)
    wide = traces_table(traces, options, origin)
    wide.time_unit_s = stated_unit(table, time_at, options) if timed else 1.0
    wide.warnings[:0] = [*table.warnings, *warnings, *doubts, *notes]
    return wide


def may_be_long(table: Table) -> bool:
    """Whether the first rows of a table have a column that is named as a tag."""
    valued = any(is_named(column.name, VALUE) for column in table.columns)
    return any(map(names_tag, [*table.text_columns, *(c.name for c in table.columns if valued)]))


def _repeats_in_order(column: Column) -> bool:
    steps = np.diff(column.cells) if column.numeric else np.zeros(1)
    return bool(
        ((steps >= 0).all() or (steps <= 0).all())
        and np.count_nonzero(steps) >= 8
        and not steps.all()
    )


def _long_traces(
    table: Table,
    tags: list[Key],
    keys: list[Key],
    numeric: list[Column],
    time: Array | None,
    options: Options,
) -> tuple[list[Trace], list[str]]:
    """A trace for each tag and column of values, in the order of the tags' first rows."""
    groups, notes = _rows_by_tag(table, tags, time)
    numeric = [c for c in numeric if all(c.name != tag.name for tag in tags)]
    unit = next((key for key in keys if is_named(key.name, UNIT) and key.text), None)
    quality = next((key for key in keys if is_named(key.name, QUALITY)), None)
    if quality and [c.name for c in numeric] == [quality.name]:
        quality = None  # a "state" that is the only column of values
    values = _value_columns([c for c in numeric if not quality or c.name != quality.name], groups)
    notes[:0] = [
        f"Read a long table: {counted(len(groups), 'tag')} in {listing(tag.name for tag in tags)}, "
        f"with values in {listing(c.name for c in values)}; --channels-in columns turns this off.",
        *(text for column in values for text in column.warnings),
    ]
    spent = {key.name for key in (*tags, quality, unit) if key} | {c.name for c in values}
    if rest := [x for x in (*(c.name for c in numeric), *table.text_columns) if x not in spent]:
        notes.append(f"Left out {counted(len(rest), 'other column')}: {listing(rest)}.")
    bad = _bad_rows(quality, len(table), options, notes)
    lines = np.arange(len(table)) + 1 if table.lines is None else table.lines
    traces = []
    for rows in groups:
        label = " ".join(_label(tag, rows[0]) for tag in tags)
        label, stated = name_and_unit(label) if "[" in label else (label, "")
        stated = unit.labels[unit.codes[rows[0]]] if unit else stated
        own = Trace(label, stated, np.empty(0), lines=lines[rows])
        if time is None:
            own.rate_hz = options.rate_hz or table.rate_hz
        else:
            own.time = time[rows]
        filled = [c for c in values if not np.isnan(c.cells[rows]).all()] or values[:1]
        for column in filled:
            name = label if len(filled) == 1 else f"{label} {column.name}"
            cells = np.where(bad[rows], np.nan, column.cells[rows])
            traces.append(replace(own, name=name, unit=stated or column.unit, values=cells))
    names = unique(trace.name for trace in traces)
    return [replace(trace, name=name) for trace, name in zip(traces, names, strict=True)], notes


def _rows_by_tag(
    table: Table, tags: list[Key], time: Array | None
) -> tuple[list[Array], list[str]]:
    """Each tag's rows, and a warning if some rows belong to none."""
    usable = np.all([np.array([*map(bool, tag.labels)])[tag.codes] for tag in tags], axis=0)
    usable &= True if time is None else ~np.isnan(time)
    rows, codes = np.flatnonzero(usable), joint_codes(tags)
    rows = rows[np.argsort(codes[rows], kind="stable")]
    groups = np.split(rows, np.flatnonzero(np.diff(codes[rows])) + 1)
    if not len(rows) or len(groups) > MAX_CHANNELS:
        raise InputError(f"a long table needs 1 to {MAX_CHANNELS:,} tags with readable rows.")
    count, first = counted(len(table) - len(rows), "row"), table.row(int(np.argmin(usable)))
    note = f"Left out {count} without a tag or a readable time, first at {first}."
    return sorted(groups, key=lambda group: group[0]), [note] * (not usable.all())


def _value_columns(columns: list[Column], groups: list[Array]) -> list[Column]:
    """The columns named as values or, failing that, those that vary within a tag."""
    columns = [c for c in columns if not np.isnan(c.cells).all()] or columns
    named = [c for c in columns if is_named(c.name, VALUE)]
    named = [c for c in named if words(c.name) == ["value"]] or named
    return named or [c for c in columns if any(np.ptp(c.cells[x]) for x in groups)] or columns


def _label(tag: Key, row: int) -> str:
    """A bare number would be taken for a position by --channels."""
    label = tag.labels[tag.codes[row]]
    return label if tag.text else f"{tag.name}_{label}"


def _bad_rows(quality: Key | None, count: int, options: Options, notes: list[str]) -> Array:
    """The rows whose quality is bad, unless cleaning is off. Other doubtful ones get a note.

    Numbers are read as OPC codes if its 192 for good is among them. Otherwise, as the meaning of
    0 and 1 differs from one historian to the next, the commonest number is taken for good.
    """
    if quality is None or not options.clean:
        return np.zeros(count, bool)
    counts = np.bincount(quality.codes, minlength=len(quality.labels))
    usual = quality.labels[int(np.argmax(counts))]
    if quality.text:
        bad = [bool(_BAD.search(x)) and not x.lower().startswith("good") for x in quality.labels]
    elif "192" in quality.labels:
        bad = [bool(x) and not 64 <= float(x) < 256 for x in quality.labels]
    else:
        bad = [x not in ("", usual) for x in quality.labels]
    kinds = {True: "Took {} as missing; --no-clean keeps them.", False: "Kept {}."}
    for verdict, sentence in kinds.items():
        found = [
            i
            for i, x in enumerate(quality.labels)
            if bad[i] == verdict
            and (verdict or not re.match(rf"(?i)good|$|{re.escape(usual)}$", x))
        ]
        if found:
            shown = listing(quality.labels[i] for i in found)
            what = f"{counted(int(counts[found].sum()), 'value')} whose {quality.name} is {shown}"
            notes.append(sentence.format(what))
    return np.array(bad)[quality.codes]
