"""Long tables, as historians and databases export them.

A *long* table has one value a row, and a *tag* that says which channel it belongs to. Its tags may
take turns at each time, follow each other in blocks, or be polled one after another.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.records.clock.seconds import Timing, stated_unit
from ident.records.clock.time_columns import other_clocks, row_labels, time_columns
from ident.records.limits import MAX_CHANNELS
from ident.records.options import Options
from ident.records.table import Column, Table
from ident.records.tabulate.traces import Trace, traces_table
from ident.records.vocabulary import name_and_unit, names_tag, tidy, words
from ident.text import counted, listing, unique

_ENOUGH_ROWS = 20_000  # to show that tags take turns
_VALUE = re.compile(
    r"(val|value|wert|messwert|valeur|valor|reading|result)s?|\w*value( \w+)?|\w+ value"
)
_QUALITY = re.compile(
    r"(\w+ )?(q|qual|quality|qualität|status|state|good|valid(ity)?|(data)?integrity)( code| flag)?"
)
_VAGUE = re.compile(r"id|name|no|nr|num(ber)?|index|key|code|path|label|type|source")
_UNIT = re.compile(r"(\w+ )?(units?|uom|eu|einheit)( of measure)?|eng\w*units?")
_RUN = re.compile(r"(run|trial|test|experiment|repeat|batch|cycle|sweep|shot|segment)( \w+)?")
_BAD = re.compile(r"bad|invalid|not |fail|err|fault|timeout|offline|false|schlecht|no data", re.I)


@dataclass(eq=False)
class _Key:
    """A column with few distinct values. `codes` gives each row's place in `labels`."""

    name: str
    codes: Array
    labels: list[str]
    text: bool


def widened(table: Table, options: Options, timing: Timing) -> Table | None:
    """A long table with a column for each channel; None for any other table."""
    if table.settled or options.channels_in == "columns" or len(table) < 4:
        return None
    time_at, warnings = time_columns(table, options)
    if not time_at and not options.rate_hz and _repeats_in_order(table.columns[0]):
        time_at = (0,)
    clocks = other_clocks(table, time_at)
    keys = _keys(table, {*time_at, *clocks, *range(row_labels(table))})
    timed = bool(time_at) and not options.rate_hz
    tags = [key for key in keys if not _is(key.name, _VALUE, _QUALITY, _UNIT, _RUN)]
    values = [
        c
        for i, c in enumerate(table.columns)
        if c.numeric and i not in (*time_at, *clocks) and i >= row_labels(table)
    ]
    if not (tags and values and (timed or options.rate_hz or table.rate_hz)):
        return None
    time, origin, doubts = timing(time_at) if timed else (None, None, [])
    if not (tags := _tags(tags, values, time)):
        return None
    traces, notes = _long_traces(table, tags, keys, values, time, options)
    wide = traces_table(traces, options, origin)
    wide.time_unit_s = stated_unit(table, time_at, options) if timed else 1.0
    wide.warnings[:0] = [*table.warnings, *warnings, *doubts, *notes]
    return wide


def may_be_long(table: Table) -> bool:
    """Whether the first rows of a table have a column that is named as a tag."""
    valued = any(_is(column.name, _VALUE) for column in table.columns)
    return any(map(names_tag, [*table.text_columns, *(c.name for c in table.columns if valued)]))


def _is(name: str, *kinds: re.Pattern[str]) -> bool:
    return any(kind.fullmatch(" ".join(words(name))) for kind in kinds)


def _repeats_in_order(column: Column) -> bool:
    steps = np.diff(column.cells) if column.numeric else np.zeros(1)
    return bool(
        ((steps >= 0).all() or (steps <= 0).all())
        and np.count_nonzero(steps) >= 8
        and not steps.all()
    )


def _keys(table: Table, skipped: set[int]) -> list[_Key]:
    """The columns of text or whole numbers in which values recur."""
    keys = [
        _Key(name, np.asarray(labels.codes), [*map(tidy, labels.names)], True)
        for name, labels in table.text_columns.items()
        if labels and len(labels.codes) == len(table)
    ]
    whole = [
        c
        for i, c in enumerate(table.columns)
        if c.numeric and i not in skipped and not (np.nan_to_num(c.cells[:200]) % 1).any()
    ]
    for column in whole:
        few = len(whole) <= 8 and len(np.unique(column.cells[:_ENOUGH_ROWS])) <= 200
        if few or names_tag(column.name) or _is(column.name, _QUALITY):
            levels = np.unique(column.cells)
            if len(levels) <= MAX_CHANNELS:
                labels = ["" if np.isnan(level) else f"{level:.15g}" for level in levels]
                keys.append(_Key(column.name, np.searchsorted(levels, column.cells), labels, False))
    return [key for key in keys if 2 * len(key.labels) <= len(table)]


def _codes(tags: Sequence[_Key]) -> Array:
    """A number for each row's combination of tags, counting from 0."""
    codes = np.zeros(len(tags[0].codes), int)
    for tag in tags:
        codes = np.unique(codes * len(tag.labels) + tag.codes, return_inverse=True)[1]
    return codes


def _tags(keys: list[_Key], values: list[Column], time: Array | None) -> list[_Key]:
    """The columns that together say which channel a row belongs to; empty in a wide table."""
    keys = [key for key in keys if len(key.labels) > 1]
    named: list[_Key] = []
    for key in keys:
        if names_tag(key.name) and (not named or _codes([*named, key]).max() > _codes(named).max()):
            named.append(key)
    texts = [key for key in keys if key.text]
    trials = [named, *([key] for key in keys if key.text or time is not None), texts[:2]]
    in_order = time is None or bool((np.diff(time) > 0).all())
    for tags in filter(None, trials):
        rows = slice(_ENOUGH_ROWS if in_order and tags is not named else None)
        some = [replace(tag, codes=tag.codes[rows]) for tag in tags]
        others = [
            replace(c, cells=c.cells[rows])
            for c in values
            if all(c.name != tag.name for tag in tags)
        ]
        if others and _is_long(some, others, None if time is None else time[rows]):
            return tags
    return []


def _is_long(tags: list[_Key], values: list[Column], time: Array | None) -> bool:
    """A tag's name is weighed with the pattern of the rows: a status or a count is no tag."""
    known = slice(None) if time is None else ~np.isnan(time)
    codes = _codes(tags)[known]
    if not len(codes) or 2 * (count := len(np.unique(codes))) > len(codes) or count < 2:
        return False
    named, text = all(names_tag(tag.name) for tag in tags), all(tag.text for tag in tags)
    plain = named and not all(_is(tag.name, _VAGUE) for tag in tags)
    valued = any(_is(column.name, _VALUE) for column in values)
    if plain and valued and (text or words(tags[0].name)[-1] in ("id", "index", "tag")):
        return True
    changes = np.mean(np.diff(codes) != 0)
    distinct = any(_differs_by_tag(column.cells[known], codes) for column in values)
    if changes > 0.5 and _takes_turns(codes) and named + text + distinct >= 1 + (not named):
        return True
    if time is None:
        return plain and text and (changes > 0.3 or valued)
    return _explains_the_times(time[known], codes, count, sure=plain and text) and (
        named or text or distinct
    )


def _explains_the_times(time: Array, codes: Array, count: int, sure: bool) -> bool:
    """Whether times that repeat, or start again in blocks, do neither within a tag.

    For a column that is `sure` to be a tag, it is enough that the tags share or mix their times.
    """
    changes = np.diff(codes) != 0
    order = np.lexsort((codes, time))
    again = np.diff(time[order]) == 0
    shared = again.mean() > 0.2
    if sure and (shared or changes.mean() > 0.3):
        return True
    restarts = np.count_nonzero(np.abs(np.diff(time)[changes]) > 0.3 * np.ptp(time))
    mixed = np.mean(np.diff(codes[order]) != 0) > 2 * changes.mean()
    blocks = mixed and 2 * restarts >= count - 1
    left = np.mean(again & (np.diff(codes[order]) == 0))
    return bool((shared or blocks) and (sure or left <= 0.2 * again.mean() + 0.01))


def _takes_turns(codes: Array) -> bool:
    """Whether each tag is nearly always followed by the same other."""
    pairs = np.unique(codes[:-1] * (codes.max() + 1) + codes[1:], return_counts=True)[1]
    count = len(np.unique(codes))
    return bool(len(codes) >= 4 * count and np.sort(pairs)[-count:].sum() > 0.8 * len(codes))


def _differs_by_tag(cells: Array, codes: Array) -> bool:
    """Whether values follow on much better within a tag than from row to row, and do vary."""
    order = np.argsort(codes, kind="stable")
    within = np.diff(cells[order])[np.diff(codes[order]) == 0]
    across = np.diff(cells)[np.diff(codes) != 0]
    spreads = [np.abs(steps[~np.isnan(steps)]) for steps in (within, across)]
    return all(map(len, spreads)) and bool(0 < 3 * spreads[0].mean() < spreads[1].mean())


def _long_traces(
    table: Table,
    tags: list[_Key],
    keys: list[_Key],
    numeric: list[Column],
    time: Array | None,
    options: Options,
) -> tuple[list[Trace], list[str]]:
    """A trace for each tag and column of values, in the order of the tags' first rows."""
    groups, notes = _rows_by_tag(table, tags, time)
    numeric = [c for c in numeric if all(c.name != tag.name for tag in tags)]
    unit = next((key for key in keys if _is(key.name, _UNIT) and key.text), None)
    quality = next((key for key in keys if _is(key.name, _QUALITY)), None)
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
    table: Table, tags: list[_Key], time: Array | None
) -> tuple[list[Array], list[str]]:
    """Each tag's rows, and a warning if some rows belong to none."""
    usable = np.all([np.array([*map(bool, tag.labels)])[tag.codes] for tag in tags], axis=0)
    usable &= True if time is None else ~np.isnan(time)
    rows, codes = np.flatnonzero(usable), _codes(tags)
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
    named = [c for c in columns if _is(c.name, _VALUE)]
    named = [c for c in named if words(c.name) == ["value"]] or named
    return named or [c for c in columns if any(np.ptp(c.cells[x]) for x in groups)] or columns


def _label(tag: _Key, row: int) -> str:
    """A bare number would be taken for a position by --channels."""
    label = tag.labels[tag.codes[row]]
    return label if tag.text else f"{tag.name}_{label}"


def _bad_rows(quality: _Key | None, count: int, options: Options, notes: list[str]) -> Array:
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
