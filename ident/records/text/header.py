"""Where the data begin, and the names and units in the rows above them."""

import re
from collections.abc import Sequence

from ident.records.clock.stamp_shapes import shape_of
from ident.records.text.column_kinds import Profile
from ident.records.text.numerals import is_missing, number
from ident.records.text.preamble import is_key
from ident.records.vocabulary import is_unit, name_and_unit, names_time, seconds_in, tidy

Row = Sequence[str]

_NAMES_KEY = re.compile(r"(trace|channel|signal|ch) ?(name|label|title)s?:?", re.IGNORECASE)
_UNITS_KEY = re.compile(r"(v|y[ _]?|vertical |eng\w* )?(units?|einheit)(_label)?:?", re.IGNORECASE)


def first_data_row(rows: Sequence[Row], profiles: Sequence[Profile]) -> int | None:
    """The index of the first row of data; None if no row is one."""
    kinds = [_kind(row, profiles) for row in rows]
    keyed = [i for i, row in enumerate(rows[:60]) if row and _is_setting(row[0], profiles[0])]
    if len(keyed) < len(rows) / 2:  # settings with a number for each channel, such as "Gain,2,2"
        for i in keyed if len(keyed) > 2 or profiles[0].kind != "blank" else ():
            kinds[i] = kinds[i] if kinds[i] == "names" else "other"
    for i, row in enumerate(rows[: min(60, len(rows) - 1)]):
        if row and row[0].endswith(":") and is_key(row[0]) and not any(row[1:]):
            kinds[i + 1] = "other"  # the value of a key that stands alone, as in "dt:"
    if "data" not in kinds:
        return kinds.index("mixed", 1) if "mixed" in kinds[1:] else None
    start = kinds.index("data")
    if "names" in kinds[start : start + 30]:
        at = kinds.index("names", start)  # the numbers above these may be part of a title
        new = rows[at] not in rows[:start] and len(set(rows[at])) > 1
        better = "names" not in kinds[:start] or _has_time_name(rows[at])
        if new and better and kinds[start:at].count("data") <= 3 and "data" in kinds[at:]:
            start = kinds.index("data", at)
    if start == 0 and len(rows) > 1 and _numbers_the_columns(rows[0], rows[1]):
        return 1
    dirty = start
    while dirty and kinds[dirty - 1] == "mixed" and not _has_time_name(rows[dirty - 1]):
        if any(rows[dirty - 1][len(profiles) :]):
            break
        dirty -= 1
    above = [kind for kind, row in zip(kinds[:dirty], rows, strict=False) if any(row)]
    after_names = above[-1:] == ["names"]
    headerless = dirty == 0 and profiles[0].kind != "text" and profiles[0].fits(rows[0][0] or "x")
    return dirty if after_names or headerless else start


def _is_setting(cell: str, profile: Profile) -> bool:
    """Whether a row's first cell is a key, and neither a value nor a bad reading."""
    if profile.kind == "blank":
        return not is_missing(cell)
    return profile.kind != "text" and (is_key(cell) or is_row_key(cell))


def is_row_key(cell: str) -> bool:
    """Whether a first cell says that its row holds the channels' names or their units."""
    return bool(_NAMES_KEY.fullmatch(cell) or _UNITS_KEY.fullmatch(cell))


def _is_value(cell: str, profile: Profile) -> bool:
    return not is_missing(cell) and profile.fits(cell)


def _kind(row: Row, profiles: Sequence[Profile]) -> str:
    """Data, mixed (values and words), names (words above nearly all columns) or other."""
    judged = [p.kind in ("number", "stamp") for p in profiles]
    cells = [(c, p) for c, p, counts in zip(row, profiles, judged, strict=False) if counts]
    values = sum(_is_value(cell, profile) for cell, profile in cells)
    text = [cell for cell, profile in cells if not is_missing(cell) and not profile.fits(cell)]
    if values:
        return "mixed" if text else "data"
    if not text and any(len(cell) > 1 for cell, _ in cells):
        return "mixed"  # a row of NaN
    return "names" if text and len(text) >= 0.6 * sum(judged) else "other"


def _numbers_the_columns(row: Row, following: Row) -> bool:
    """The header ,0,1 or 0,1,2 that a data frame without names is saved with."""
    labels = list(row[1:] if row and not row[0] else row)
    counting = labels == [str(i) for i in range(len(labels))]
    whole = all(re.fullmatch(r"-?\d*", cell) for cell in following)
    return counting and len(row) >= 2 + bool(row[0]) and not whole


def _has_time_name(row: Row) -> bool:
    return any(names_time(name_and_unit(cell)[0]) for cell in row if not shape_of(cell))


def find_labels(rows: Sequence[Row], used: Sequence[int], width: int) -> list[tuple[str, str]]:
    """A name and unit for each column from the `rows` above the data; empty names if none fit.

    The row of names is the one that best tells the `used` columns apart. Other rows add to the
    names only where these repeat.
    """
    rows = [
        [*map(tidy, cells[:width]), *[""] * (width - len(cells))] for cells in rows if any(cells)
    ]
    block = _header_block(rows, used)
    full = [i for i, row in enumerate(block) if _covers(row, used)]
    if not full:
        return [("", "")] * width
    candidates = [i for i in full if not _is_units(block[i])] or full[:1]
    best = max(candidates, key=lambda i: (*_merit(block[i], used), i))
    labels = [name_and_unit(cell) for cell in block[best]]
    names, below = [name for name, _ in labels], block[best + 1 :]
    if below and any(below[0][i] and not names[i] for i in used[1:]):  # names under merged cells
        names = [x if names[i] or below[0][i] else "" for i, x in enumerate(_spread(names))]
    keyed = [row for row in rows if _UNITS_KEY.fullmatch(row[0]) and row is not block[best]]
    unit_rows, qualifiers = [["", *row[1:]] for row in keyed if row[used[-1]]], []
    for row in (row for row in below if row not in keyed):
        timed = any(names_time(n) and seconds_in(c) for n, c in zip(names, row, strict=True))
        if timed or _is_units(row) or _is_units([row[i] for i in used]):
            unit_rows.append(list(row))
        else:
            qualifiers.append((row, "{name} {extra}"))
    if best and sum(map(bool, block[best - 1])) > 1:
        qualifiers.append((_spread(block[best - 1]), "{extra} {name}"))
    for row, form in qualifiers:
        names = _qualified(names, row, form, used)
    units = [unit for _, unit in labels]
    for row in unit_rows:
        units = [old or _bare(new) for old, new in zip(units, row, strict=True)]
    return list(zip(names, units, strict=True))


def _header_block(rows: Sequence[Row], used: Sequence[int]) -> Sequence[Row]:
    """The rows that may label the columns: up to a title or a row of group names, and no higher."""
    if any(_NAMES_KEY.fullmatch(row[0]) for row in rows):
        return rows
    named = False
    for at in reversed(range(len(rows))):
        if named and not _covers(rows[at], used):
            return rows[at:]
        named = named or (_covers(rows[at], used) and not _is_units(rows[at]))
    return rows


def _covers(row: Row, used: Sequence[int]) -> bool:
    filled = sum(bool(row[i]) for i in used)
    return filled >= 0.6 * len(used) or (filled == len(used) - 1 > 0 and not row[used[0]])


def _merit(row: Row, used: Sequence[int]) -> tuple[bool, int, int]:
    """Any row beats one of settings, such as dt = 5 ms. Then one that spells out time, or calls
    itself the names, beats one that abbreviates it; then more distinct words win.
    """
    settings = all("=" in row[i] for i in used[1:] or used) and not names_time(
        row[used[0]].replace("=", " is ")
    )
    times = [name for name, _ in map(name_and_unit, row) if names_time(name) and "=" not in name]
    key_and_value = row[0].endswith(":") or any(shape_of(cell) for cell in row) or is_key(row[0])
    spelled = 0 if key_and_value else min(3, max(map(len, times), default=0))
    spelled = max(spelled, 2 * bool(_NAMES_KEY.fullmatch(row[0])))
    distinct = {row[i] for i in used if number(row[i]) is None and not shape_of(row[i])}
    return not settings, spelled, len(distinct)


def _is_units(row: Row) -> bool:
    cells = [cell for cell in row if cell]
    named = any(names_time(name_and_unit(cell)[0]) and cell != "TS" for cell in cells)
    return not named and 2 * sum(map(is_unit, cells)) > len(cells)


def _bare(unit: str) -> str:
    inner = unit[1:-1] if unit[:1] in ("[", "(") and unit[-1:] in ("]", ")") else unit
    return "" if inner == "-" else inner


def _spread(row: Row) -> list[str]:
    """Group names carried across the blanks that merged cells leave."""
    spread = list(row)
    for position in range(1, len(spread)):
        spread[position] = spread[position] or spread[position - 1]
    return spread


def _qualified(names: list[str], row: Row, form: str, used: Sequence[int]) -> list[str]:
    joined = [
        name if names_time(name) else form.format(name=name, extra=extra).strip()
        for name, extra in zip(names, row, strict=True)
    ]
    return joined if len({joined[i] for i in used}) > len({names[i] for i in used}) else names
