"""Making time strictly increasing: unreadable, backward and repeated stamps."""

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.records.clock.grid import even_grid, newest_first
from ident.records.table import Table
from ident.text import counted

_TAG_ADVICE = "If the rows belong to several channels, name the column that says which 'tag'."


def in_order(time: Array, values: Array, table: Table) -> tuple[Array, Array, list[str]]:
    """The rows in order of time, one for each time, and a warning for each kind of change."""
    warnings: list[str] = []
    if not np.isnan(time).any() and (np.diff(time) > 0).all():
        return time, values, warnings

    def note(sentence: str, rows: Array) -> None:
        if len(rows):
            where = table.row(rows.min())
            warnings.append(f"{sentence.format(counted(len(rows), 'row'))}, first at {where}.")

    rows = np.flatnonzero(~np.isnan(time))
    timeless = np.flatnonzero(np.isnan(time) & ~np.isnan(values).all(axis=1))
    if len(timeless) > len(rows) or not len(rows):
        where = table.row(timeless[0] if len(timeless) else 0)
        raise InputError(f"most rows have no readable time, first {where}. Give --time or --rate.")
    note("Left out {} without a readable time", timeless)
    if newest_first(time[rows]):
        rows = rows[::-1]
        warnings.append("The rows run from newest to oldest and were reversed.")
    wild = _wild(time[rows])
    note("Left out {} stamped far from all the others", rows[wild])
    rows = rows[~wild]
    backward = rows[1:][np.diff(time[rows]) < 0]
    note("Sorted {} at which time ran backward", backward)
    rows = rows[np.argsort(time[rows], kind="stable")]
    new = np.concatenate([[True], np.diff(time[rows]) > 0])
    merged, clashes = _merged(values, rows, new)
    if len(backward) > max(3, 0.3 * len(rows)) and even_grid(time[rows[new]])[1] is None:
        raise InputError(
            f"the time column goes back {len(backward):,} times, first at "
            f"{table.row(backward.min())}. Give the right --time COLUMN, or --rate."
        )
    _refuse_overlap(rows[new], backward, clashes, table)
    note("Left out {} repeating an earlier time", rows[~new])
    note("The first values were kept where {} gave others for the same time", clashes)
    return time[rows[new]], merged, warnings


def _wild(time: Array) -> Array:
    """Lone stamps, out of order, that lie further from the record than it is long."""
    if len(time) < 10 or (np.diff(time) >= 0).all():
        return np.zeros(len(time), bool)
    trim = max(1, len(time) // 100)
    low, high = np.sort(time)[[trim, -trim - 1]]
    early, late = time < 2 * low - high, time > 2 * high - low
    in_place_early = np.logical_and.accumulate(early)
    in_place_late = np.logical_and.accumulate(late[::-1])[::-1]
    return (early & ~in_place_early) | (late & ~in_place_late)


def _merged(values: Array, rows: Array, new: Array) -> tuple[Array, Array]:
    """Each time's first valid value in each channel, and the rows that disagree with it."""
    merged = values[rows[new]]
    repeats, targets = rows[~new], (np.cumsum(new) - 1)[~new]
    clash = np.zeros(len(repeats), bool)
    for kept, later in zip(merged.T, values[repeats].T, strict=True):
        fills = np.flatnonzero(np.isnan(kept[targets]) & ~np.isnan(later))[::-1]
        kept[targets[fills]] = later[fills]
        clash |= ~np.isnan(later) & (later != kept[targets])
    return merged, repeats[clash]


def _refuse_overlap(kept: Array, backward: Array, clashes: Array, table: Table) -> None:
    """Sorting must not shuffle two runs together, nor throw away much of the data."""
    many_clashes = len(clashes) > max(3, 0.2 * len(kept))
    interleaved = np.count_nonzero(np.diff(kept) < 0) > 10 * len(backward)
    if len(backward) and (many_clashes or interleaved):
        raise InputError(
            f"time goes back at {table.row(backward.min())} and covers the same stretch with other "
            "values. Split the runs, name the --timezone if the clocks changed, or give --rate "
            f"to take the rows as they come. {_TAG_ADVICE}"
        )
    if many_clashes:
        raise InputError(
            f"{counted(len(clashes), 'row')} repeat a time with other values, first "
            f"{table.row(clashes.min())}. Give --rate if the stamps are coarser than the "
            f"sampling. {_TAG_ADVICE}"
        )
